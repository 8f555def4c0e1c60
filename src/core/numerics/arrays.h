// Small reshapings and summaries of matrices and vectors.
#ifndef RADISR_CORE_NUMERICS_ARRAYS_H
#define RADISR_CORE_NUMERICS_ARRAYS_H

#include <cmath>

#include "linalg.h"

namespace radisr {

inline Matrix one_row(const Vector& v) { return {1, length(v), v}; }
inline Matrix one_column(const Vector& v) { return {length(v), 1, v}; }

// Columns [begin, end).
inline Matrix columns(const Matrix& a, int begin, int end) {
  return {a.rows(), end - begin, Vector(a.col(begin), a.col(end))};
}

inline Matrix select_columns(const Matrix& a, const Indices& at) {
  Matrix out(a.rows(), length(at));
  for (int j = 0; j < out.cols(); ++j) {
    std::copy_n(a.col(at[j]), a.rows(), out.col(j));
  }
  return out;
}

inline Matrix side_by_side(const Matrix& a, const Matrix& b) {
  Vector data = a.data();
  append(data, b.data());
  return {a.rows(), a.cols() + b.cols(), std::move(data)};
}

inline void scale_column(Matrix& a, int j, double factor) {
  for (int i = 0; i < a.rows(); ++i) a(i, j) *= factor;
}

inline Matrix scale_rows(Matrix a, const Vector& factors) {
  for (int j = 0; j < a.cols(); ++j) {
    for (int i = 0; i < a.rows(); ++i) a(i, j) *= factors[i];
  }
  return a;
}

// Adds scale * v to each row.
inline Matrix shift_rows(Matrix a, double scale, const Vector& v) {
  for (int j = 0; j < a.cols(); ++j) {
    for (int i = 0; i < a.rows(); ++i) a(i, j) += scale * v[j];
  }
  return a;
}

// A' A.
inline Matrix gram(const Matrix& a) {
  const Matrix turned = a.transposed();
  return multiply_transposed(turned, turned);
}

inline double norm(const Vector& v) { return std::sqrt(dot(v, v)); }

// The element with a share p of the others below it. None may be NaN.
inline double quantile(Vector v, double p) {
  const auto at = v.begin() + std::lround(p * (length(v) - 1));
  std::nth_element(v.begin(), at, v.end());
  return *at;
}

// The first n, or all.
inline Indices head(Indices v, int n) {
  v.resize(std::clamp(n, 0, length(v)));
  return v;
}

}  // namespace radisr

#endif
