#include "straighten.h"

#include <cmath>

namespace radisr::calibrate {

namespace {

// A term is passed over if the chosen ones span all but this share of it.
constexpr double kLeastNew = 1e-9;
constexpr int kStepsOfEm = 4;

}  // namespace

Matrix monomials(const Matrix& z, const Matrix& powers, double reach) {
  Matrix held = z;
  for (double& value : held.data()) value = std::clamp(value, -reach, reach);
  Matrix out(z.rows(), powers.rows(), 1.0);
  for (int term = 0; term < powers.rows(); ++term) {
    double* to = out.col(term);
    for (int j = 0; j < powers.cols(); ++j) {
      const double* from = held.col(j);
      for (int k = 0; k < static_cast<int>(powers(term, j)); ++k) {
        for (int i = 0; i < z.rows(); ++i) to[i] *= from[i];
      }
    }
  }
  return out;
}

Vector select_terms(const Matrix& gram, Vector products, double squares,
                    double share) {
  const int n = gram.rows();
  Vector left(n);
  for (int i = 0; i < n; ++i) left[i] = gram(i, i);
  // A Cholesky factor, whose pivots are the chosen terms.
  std::vector<Vector> columns;
  Indices chosen;
  Vector turned;
  while (true) {
    Vector gains(n);
    for (int i = 0; i < n; ++i) {
      if (left[i] > kLeastNew * gram(i, i)) {
        gains[i] = square(products[i]) / left[i];
      }
    }
    const int best = which_max(gains);
    if (!(gains[best] > share * squares) || gains[best] >= squares) break;
    Vector column = gram.column(best);
    for (const Vector& earlier : columns) {
      column = add_scaled(std::move(column), -earlier[best], earlier);
    }
    const double pivot = std::sqrt(left[best]);
    column = scaled(std::move(column), 1.0 / pivot);
    turned.push_back(products[best] / pivot);
    products = add_scaled(std::move(products), -turned.back(), column);
    for (int i = 0; i < n; ++i) left[i] -= square(column[i]);
    left[best] = 0.0;
    squares -= gains[best];
    chosen.push_back(best);
    columns.push_back(std::move(column));
  }
  Vector out(n);
  for (int k = length(chosen) - 1; k >= 0; --k) {
    out[chosen[k]] = (turned[k] - dot(columns[k], out)) / columns[k][chosen[k]];
  }
  return out;
}

Mixture fit_mixture(const Matrix& x, const Vector& weights, int size) {
  const Moments moments = weighted_moments(x, weights);
  const Frame whole{moments.mean, safe_root(moments.covariance)};
  Mixture mixture({{1.0, Mixture::kMaxDegrees, whole}});
  mixture.refit(x, weights, 1);
  for (int round = 1; round < size; ++round) {
    Vector shares;
    for (const Component& c : mixture.components()) shares.push_back(c.weight);
    mixture.split(which_max(shares),
                  {whole.centre, Matrix::identity(x.cols())});
    mixture.refit(x, weights, kStepsOfEm);
  }
  return mixture;
}

Matrix newton_steps(const Matrix& values, const Vector& precision,
                    const Matrix& pulls) {
  const int n = pulls.rows();
  const int d = pulls.cols();
  Matrix out(n, d);
  Matrix slopes(d, values.cols());
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < d; ++j) slopes.set_row(j, values.row((j + 1) * n + i));
    Matrix curvature = multiply_transposed(slopes, slopes);
    for (int j = 0; j < d; ++j) curvature(j, j) += precision[j];
    if (!cholesky(curvature)) continue;
    const Vector gradient =
        add_scaled(pulls.row(i), 1.0, multiply(slopes, values.row(i)));
    out.set_row(i, cholesky_solve(curvature, gradient));
  }
  return out;
}

}  // namespace radisr::calibrate
