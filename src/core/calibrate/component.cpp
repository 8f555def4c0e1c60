#include "component.h"

#include "../kernels/simd.h"

namespace radisr::calibrate {

namespace {

constexpr int kMostLeads = 6;
// Polynomials are held constant beyond this many standard deviations.
constexpr double kReach = 5.0;
// A term enters if it is this many squared standard errors from zero.
constexpr double kEvidence = 8.0;

// The curved terms of the first n axes.
int n_terms(int n) { return n * (n + 3) / 2; }

// Each leading axis brings its products with those before it, its square and
// its cube.
class Terms {
 public:
  Terms(int n, int n_leads) : held_(n, n_leads), terms_(n, n_terms(n_leads)) {}

  void add(int j, const double* z) {
    const int n = held_.rows();
    double* own = held_.col(j);
    for (int i = 0; i < n; ++i) own[i] = std::clamp(z[i], -kReach, kReach);
    for (int k = 0; k <= j + 1; ++k) {
      double* term = terms_.col(n_terms(j) + k);
      multiply_elements(own, k <= j ? held_.col(k) : term - n, n, term);
    }
  }
  const Matrix& values() const { return terms_; }

 private:
  Matrix held_, terms_;
};

// Weighted least squares on a list of regressors that grows, by Gram-Schmidt.
class Regression {
 public:
  Regression(const Vector& weights, int most)
      : roots_(weights), basis_(length(weights), most), recipe_(most, most) {
    for (double& root : roots_) root = std::sqrt(root);
  }

  void add(const double* regressor) {
    Vector own = weighted(regressor);
    const double before = norm(own);
    const Vector shared = project(own);
    own = add_scaled(own, -1.0, multiply(basis_, shared));
    const double factor = norm(own) > 1e-3 * before ? 1.0 / norm(own) : 0.0;
    for (int i = 0; i < length(own); ++i) basis_(i, size_) = factor * own[i];
    const Vector made = scaled(multiply(recipe_, shared), -factor);
    std::copy(made.begin(), made.end(), recipe_.col(size_));
    recipe_(size_, size_) = factor;
    ++size_;
  }

  // The coefficients that `count` points give evidence for, and their number.
  std::pair<Vector, int> fit(const double* response, double count) const {
    const Vector own = weighted(response);
    Vector shared = project(own);
    const double left = std::max(dot(own, own) - dot(shared, shared), 0.0);
    int used = 1;
    for (int k = 1; k < size_; ++k) {
      if (square(shared[k]) * count < kEvidence * left) shared[k] = 0.0;
      used += shared[k] != 0.0 ? 1 : 0;
    }
    return {multiply(recipe_, shared), used};
  }

  Vector weighted(const double* column) const {
    Vector out(roots_.size());
    multiply_elements(roots_.data(), column, length(out), out.data());
    return out;
  }

 private:
  Vector project(const Vector& own) const {
    Vector out(basis_.cols());
    for (int k = 0; k < size_; ++k)
      out[k] =
          std::transform_reduce(own.begin(), own.end(), basis_.col(k), 0.0);
    return out;
  }

  Vector roots_;
  Matrix basis_;   // The weighted regressors, made orthonormal.
  Matrix recipe_;  // How each of those comes from the regressors.
  int size_ = 0;
};

Matrix repeated(const Vector& row, int n) {
  Vector data;
  data.reserve(row.size() * n);
  for (const double value : row) data.insert(data.end(), n, value);
  return {n, length(row), std::move(data)};
}

void add_product(const Matrix& a, const Matrix& b, Matrix& out) {
  gemm(a.rows(), b.cols(), a.cols(), 1.0, a.col(0), a.rows(),
       {b.col(0), 1, b.rows()}, out.col(0), out.rows());
}

}  // namespace

Component::Component(const Matrix& v, const Vector& weights,
                     const Vector& scales, bool bends) {
  const int d = v.cols();
  const int n = v.rows();
  const Vector w = scaled(weights, 1.0 / sum(weights));
  const double count = effective_count(w);
  const Moments moments = weighted_moments(v, w);
  const Spectrum parts = symmetric_eigen(
      scale_rows(scale_rows(moments.covariance, scales).transposed(), scales));
  Indices widest = sequence(0, d);
  std::reverse(widest.begin(), widest.end());
  Vector inverse = scales;
  for (double& scale : inverse) {
    log_volume_ -= std::log(scale);
    scale = 1.0 / scale;
  }
  const Matrix turn = scale_rows(select_columns(parts.vectors, widest), scales);
  const Matrix unturn =
      scale_rows(select_columns(parts.vectors, widest), inverse);
  while (bends && n_leads_ < std::min(d - 1, kMostLeads) &&
         count > least_points(d) + 6.0 * (n_terms(n_leads_ + 1))) {
    ++n_leads_;
  }

  // Each principal axis is regressed on all that came before it. A row of
  // `by_regressor` is for the constant, a standard coordinate or a term.
  const Matrix p = multiply(shift_rows(v, -1.0, moments.mean), turn);
  const int most = 1 + d + n_terms(n_leads_);
  Regression regression(w, most);
  Matrix regressors(n, most);
  Matrix by_regressor(most, d);
  Terms terms(n, n_leads_);
  Indices straight_rows;
  Indices curved_rows;
  int size = 0;
  const auto add = [&](const double* column) {
    std::copy_n(column, n, regressors.col(size));
    regression.add(column);
    return size++;
  };
  add(Vector(n, 1.0).data());
  for (int j = 0; j < d; ++j) {
    auto [coefficients, used] = regression.fit(p.col(j), count);
    const Vector left =
        add_scaled(p.column(j), -1.0, multiply(regressors, coefficients));
    // The thinnest axes of a few points are thinner than the truth.
    const double spare = std::max(1.0 - (used + j) / count, 0.1);
    const double sd = norm(regression.weighted(left.data())) / spare +
                      1e-9 * std::sqrt(parts.values.back()) + 1e-100;
    log_volume_ += std::log(sd);
    coefficients[size] = sd;
    std::copy(coefficients.begin(), coefficients.end(), by_regressor.col(j));
    const Vector z = scaled(left, 1.0 / sd);
    straight_rows.push_back(add(z.data()));
    if (j >= n_leads_) continue;
    terms.add(j, z.data());
    for (int t = n_terms(j); t < n_terms(j + 1); ++t)
      curved_rows.push_back(add(terms.values().col(t)));
  }

  const Matrix upper = by_regressor.select(straight_rows);
  const Matrix bent = by_regressor.select(curved_rows);
  origin_ =
      add_scaled(moments.mean, 1.0, multiply(unturn, by_regressor.row(0)));
  straight_ = multiply_transposed(upper, unturn);
  curved_ = multiply_transposed(bent, unturn);
  unstraight_ = solve_rows(turn, upper.transposed());
  uncurved_ = solve_rows(bent, upper.transposed());
  uncurved_.data() = scaled(uncurved_.data(), -1.0);
  shift_ = scaled(multiply(origin_, unstraight_), -1.0);
}

Matrix Component::standardise(const Matrix& v) const {
  const int n = v.rows();
  Matrix z = repeated(shift_, n);
  add_product(v, unstraight_, z);
  Terms terms(n, n_leads_);
  for (int j = 0; j < n_leads_; ++j) {
    terms.add(j, z.col(j));
    // The next axis needs these terms now. All the later ones wait for the
    // last.
    const int width = j + 1 < n_leads_ ? 1 : z.cols() - n_leads_;
    gemm(n, width, n_terms(j + 1), 1.0, terms.values().col(0), n,
         {uncurved_.col(j + 1), 1, uncurved_.rows()}, z.col(j + 1), n);
  }
  return z;
}

Matrix Component::place(const Matrix& z) const {
  Terms terms(z.rows(), n_leads_);
  for (int j = 0; j < n_leads_; ++j) terms.add(j, z.col(j));
  Matrix v = repeated(origin_, z.rows());
  add_product(z, straight_, v);
  add_product(terms.values(), curved_, v);
  return v;
}

}  // namespace radisr::calibrate
