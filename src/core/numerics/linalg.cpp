// Eigen is compiled for the baseline processor, so the cubic work goes through
// gemm(), which is not.
#include "linalg.h"

#define EIGEN_NO_DEBUG
#define EIGEN_DONT_PARALLELIZE
#include <Eigen/Core>
#include <Eigen/Eigenvalues>
#include <cmath>
#include <stdexcept>

#include "../kernels/simd.h"

namespace radisr {

namespace {

constexpr int kPanel = 16;

Eigen::Map<const Eigen::MatrixXd> view(const Matrix& a) {
  return {a.col(0), a.rows(), a.cols()};
}

Eigen::Map<Eigen::VectorXd> view(Vector& v) { return {v.data(), length(v)}; }

// B[rows, first + 0:width] -= B[rows, from:first] L[first + 0:width,
// from:first]'
void eliminate(Matrix& b, int row_begin, int row_end, const Matrix& root,
               int from, int first, int width) {
  gemm(row_end - row_begin, width, first - from, -1.0, b.col(from) + row_begin,
       b.rows(), {root.col(from) + first, root.rows(), 1},
       b.col(first) + row_begin, b.rows());
}

// Solves X L' = B in place on some rows, whose columns before `from` are zero.
void solve_in_place(Matrix& b, int row_begin, int row_end, const Matrix& root,
                    int from) {
  for (int first = from; first < root.rows(); first += kPanel) {
    const int width = std::min(kPanel, root.rows() - first);
    eliminate(b, row_begin, row_end, root, from, first, width);
    for (int j = first; j < first + width; ++j) {
      eliminate(b, row_begin, row_end, root, first, j, 1);
      Eigen::Map<Eigen::VectorXd>(b.col(j) + row_begin, row_end - row_begin) *=
          1.0 / root(j, j);
    }
  }
}

}  // namespace

Matrix multiply(const Matrix& a, const Matrix& b) {
  Matrix out(a.rows(), b.cols());
  gemm(a.rows(), b.cols(), a.cols(), 1.0, a.col(0), a.rows(),
       {b.col(0), 1, b.rows()}, out.col(0), out.rows());
  return out;
}

Matrix multiply_transposed(const Matrix& a, const Matrix& b) {
  Matrix out(a.rows(), b.rows());
  gemm(a.rows(), b.rows(), a.cols(), 1.0, a.col(0), a.rows(),
       {b.col(0), b.rows(), 1}, out.col(0), out.rows());
  return out;
}

Vector multiply(const Matrix& a, const Vector& v) {
  Vector out(a.rows());
  gemm(a.rows(), 1, a.cols(), 1.0, a.col(0), a.rows(), {v.data(), 1, 0},
       out.data(), a.rows());
  return out;
}

Vector multiply(const Vector& v, const Matrix& a) {
  Vector out(a.cols());
  for (int j = 0; j < a.cols(); ++j) {
    out[j] = std::inner_product(v.begin(), v.end(), a.col(j), 0.0);
  }
  return out;
}

Vector row_squares(const Matrix& a) {
  Vector out(a.rows());
  for (int j = 0; j < a.cols(); ++j) view(out) += view(a).col(j).cwiseAbs2();
  return out;
}

bool cholesky(Matrix& a) {
  const int n = a.rows();
  for (int first = 0; first < n; first += kPanel) {
    const int width = std::min(kPanel, n - first);
    eliminate(a, first, n, a, 0, first, width);
    for (int j = first; j < first + width; ++j) {
      eliminate(a, j, n, a, first, j, 1);
      if (!(a(j, j) > 0.0) || !std::isfinite(a(j, j))) return false;
      Eigen::Map<Eigen::VectorXd>(a.col(j) + j, n - j) *=
          1.0 / std::sqrt(a(j, j));
      std::fill(a.col(j), a.col(j) + j, 0.0);
    }
  }
  return true;
}

Matrix safe_root(const Matrix& covariance) {
  for (int attempt = 0; attempt < 18; ++attempt) {
    Matrix root = covariance;
    for (int j = 0; attempt > 0 && j < root.rows(); ++j) {
      root(j, j) += std::pow(10.0, attempt - 15) * root(j, j) + 1e-290;
    }
    if (cholesky(root)) return root;
  }
  throw std::range_error("A covariance matrix is not finite.");
}

bool cholesky_extend(Matrix& root, Matrix cross, Matrix corner) {
  const int n = root.rows();
  const int m = corner.rows();
  cross = solve_rows(std::move(cross), root);
  gemm(m, m, n, -1.0, cross.col(0), m, {cross.col(0), m, 1}, corner.col(0), m);
  if (!cholesky(corner)) return false;
  Matrix grown(n + m, n + m);
  grown.set_slice(0, root);
  grown.set_slice(n, cross);
  for (int j = 0; j < m; ++j) {
    std::copy(corner.col(j), corner.col(j) + m, grown.col(n + j) + n);
  }
  root = std::move(grown);
  return true;
}

Matrix solve_rows(Matrix b, const Matrix& root) {
  constexpr int kRows = 256;
  for (int begin = 0; begin < b.rows(); begin += kRows) {
    solve_in_place(b, begin, std::min(begin + kRows, b.rows()), root, 0);
  }
  return b;
}

Vector solve_lower(const Matrix& root, Vector b) {
  const int n = length(b);
  for (int j = 0; j < n; ++j) {
    b[j] /= root(j, j);
    view(b).tail(n - j - 1) -= b[j] * view(root).col(j).tail(n - j - 1);
  }
  return b;
}

Vector solve_upper(const Matrix& root, Vector b) {
  const int n = length(b);
  for (int j = n - 1; j >= 0; --j) {
    b[j] -= view(root).col(j).tail(n - j - 1).dot(view(b).tail(n - j - 1));
    b[j] /= root(j, j);
  }
  return b;
}

Vector cholesky_solve(const Matrix& root, Vector b) {
  return solve_upper(root, solve_lower(root, std::move(b)));
}

Matrix inverse_root(const Matrix& root) {
  constexpr int kRows = 96;
  Matrix out = Matrix::identity(root.rows());
  for (int begin = 0; begin < out.rows(); begin += kRows) {
    solve_in_place(out, begin, std::min(begin + kRows, out.rows()), root,
                   begin);
  }
  return out;
}

Matrix cholesky_inverse(const Matrix& root) {
  constexpr int kCols = 32;
  const Matrix upper = inverse_root(root);
  const int n = upper.rows();
  Matrix out(n, n);
  for (int first = 0; first < n; first += kCols) {
    const int end = std::min(first + kCols, n);
    gemm(end, end - first, n - first, 1.0, upper.col(first), n,
         {upper.col(first) + first, n, 1}, out.col(first), n);
  }
  for (int j = 0; j < n; ++j) {
    for (int i = j + 1; i < n; ++i) out(i, j) = out(j, i);
  }
  return out;
}

double log_determinant(const Matrix& root) {
  double total = 0.0;
  for (int j = 0; j < root.rows(); ++j) total += std::log(root(j, j));
  return total;
}

Spectrum symmetric_eigen(const Matrix& a) {
  const int n = a.rows();
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(view(a));
  const double* values = solver.eigenvalues().data();
  const double* vectors = solver.eigenvectors().data();
  return {Vector(values, values + n),
          Matrix(n, n, Vector(vectors, vectors + a.data().size()))};
}

Matrix Frame::whiten(Matrix x) const {
  for (int j = 0; j < x.cols(); ++j) {
    Eigen::Map<Eigen::ArrayXd>(x.col(j), x.rows()) -= centre[j];
  }
  return solve_rows(std::move(x), root);
}

Matrix Frame::colour(const Matrix& z) const {
  Matrix x = multiply_transposed(z, root);
  for (int j = 0; j < x.cols(); ++j) {
    Eigen::Map<Eigen::ArrayXd>(x.col(j), x.rows()) += centre[j];
  }
  return x;
}

Vector Frame::whiten(const Vector& x) const {
  return solve_lower(root, add_scaled(x, -1.0, centre));
}

Vector Frame::colour(const Vector& z) const {
  return add_scaled(centre, 1.0, multiply(root, z));
}

Moments weighted_moments(const Matrix& x, const Vector& weights) {
  const Vector w = scaled(weights, 1.0 / sum(weights));
  const Vector mean = multiply(w, x);
  Matrix centred(x.cols(), x.rows());
  for (int i = 0; i < x.rows(); ++i) {
    const double scale = std::sqrt(w[i]);
    for (int j = 0; j < x.cols(); ++j)
      centred(j, i) = scale * (x(i, j) - mean[j]);
  }
  return {mean, multiply_transposed(centred, centred)};
}

}  // namespace radisr
