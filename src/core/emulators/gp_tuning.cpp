// GpCovariance::tune(): the marginal likelihood and its gradient.
#include <cmath>

#include "../numerics/optimise.h"
#include "gp_covariance.h"

namespace radisr {

namespace {

using Cov = GpCovariance;

// The parameters are the logs of the scales, then a lower triangle C, with its
// diagonal as logs, that multiplies the metric. Near the identity, C is well
// conditioned however stretched the metric has become.
class Likelihood {
 public:
  Likelihood(const Cov& covariance, const GpData& data, Vector prior_scales)
      : covariance_(covariance),
        data_(data),
        d_(data.x.cols()),
        seen_(multiply(covariance.frame.whiten(data.x), covariance.metric)),
        prior_scales_(std::move(prior_scales)) {
    if (covariance.trend) parts_ = covariance.trend_parts(data.x, data.x);
  }

  Vector start() const {
    Vector theta(Cov::kScales + d_ * (d_ + 1) / 2, 0.0);
    for (int k = 0; k < Cov::kScales; ++k) {
      const double free = covariance_.scales[k] - least(k);
      theta[k] = std::log(std::max(free, 0.05 * prior_scales_[k]));
    }
    return theta;
  }

  Vector scales(const Vector& theta) const {
    Vector out(Cov::kScales);
    for (int k = 0; k < Cov::kScales; ++k)
      out[k] = least(k) + std::exp(theta[k]);
    if (!std::isnan(covariance_.fixed_noise)) {
      out[Cov::kNoise] = covariance_.fixed_noise;
    }
    return out;
  }

  Matrix change(const Vector& theta) const {
    Matrix c(d_, d_);
    for (int j = 0, at = Cov::kScales; j < d_; ++j) {
      c(j, j) = std::exp(theta[at++]);
      for (int i = j + 1; i < d_; ++i) c(i, j) = theta[at++];
    }
    return c;
  }

  double operator()(const Vector& theta, Vector& gradient) const {
    const int n = data_.x.rows();
    const Vector s = scales(theta);
    const Matrix c = change(theta);
    const Matrix u = multiply(seen_, c);
    Matrix slope;
    const Matrix stationary = kernel_matrix(covariance_.kernel, u, u, &slope);
    const int n_parts = covariance_.trend ? 4 : 1;
    const auto part = [&](int k) -> const Matrix& {
      return k == 0 ? stationary : parts_[k - 1];
    };

    Matrix root(n, n);
    const int cells = n * n;
    for (int k = 0; k < n_parts; ++k) {
      const double variance = square(s[k]);
      gemm(cells, 1, 1, 1.0, part(k).col(0), cells, {&variance, 0, 0},
           root.col(0), cells);
    }
    for (int i = 0; i < n; ++i) {
      root(i, i) += Cov::kJitter * root(i, i) + square(s[Cov::kNoise]) +
                    square(s[Cov::kSpread] * data_.shape[i]) + data_.extra[i];
    }
    if (!cholesky(root)) return kInf;
    const Vector alpha = cholesky_solve(root, data_.y);
    double value = 0.5 * dot(alpha, data_.y) + log_determinant(root);

    // The value changes by half the sum of w times the change in covariance.
    Matrix w = cholesky_inverse(root);
    gemm(n, n, 1, -1.0, alpha.data(), n, {alpha.data(), 0, 1}, w.col(0), n);
    Vector by_variance(Cov::kScales, 0.0);
    for (int k = 0; k < n_parts; ++k) {
      by_variance[k] = long_dot(w.data(), part(k).data());
    }
    for (int i = 0; i < n; ++i) {
      for (int k = 0; k < n_parts; ++k) {
        by_variance[k] += Cov::kJitter * w(i, i) * part(k)(i, i);
      }
      if (std::isnan(covariance_.fixed_noise))
        by_variance[Cov::kNoise] += w(i, i);
      by_variance[Cov::kSpread] += w(i, i) * square(data_.shape[i]);
    }
    for (int k = 0; k < Cov::kScales; ++k) {
      const double gap = (theta[k] - std::log(prior_scales_[k])) / kScalePrior;
      value += 0.5 * gap * gap;
      gradient[k] =
          by_variance[k] * s[k] * std::exp(theta[k]) + gap / kScalePrior;
    }

    // Deep nodes must not be written off as noise: they hold the tails down.
    const double excess = std::max(theta[Cov::kSpread] - std::log(0.001), 0.0);
    value += n * excess * excess;
    gradient[Cov::kSpread] += 2.0 * n * excess;

    for (int i = 0; i < cells; ++i) w.data()[i] *= slope.data()[i];
    const Vector totals = multiply(w, Vector(n, 1.0));
    Matrix by_u = multiply(w, u);
    for (int j = 0; j < d_; ++j) {
      for (int i = 0; i < n; ++i) {
        by_u(i, j) = 2.0 * square(s[Cov::kStationary]) *
                     (totals[i] * u(i, j) - by_u(i, j));
      }
    }
    Matrix by_c = multiply(seen_.transposed(), by_u);
    value += metric_prior(c, by_c);
    for (int j = 0, at = Cov::kScales; j < d_; ++j) {
      gradient[at++] = by_c(j, j) * c(j, j);
      for (int i = j + 1; i < d_; ++i) gradient[at++] = by_c(i, j);
    }
    return std::isfinite(value) ? value : kInf;
  }

 private:
  static constexpr double kScalePrior = 3.0;  // On the log scale.

  // An exact fit would otherwise drive every scale to zero.
  double least(int k) const { return 0.01 * prior_scales_[k]; }

  // Four running sums, which the processor overlaps.
  static double long_dot(const Vector& a, const Vector& b) {
    std::array<double, 4> total{};
    const int n = length(a);
    int i = 0;
    for (; i + 4 <= n; i += 4) {
      total[0] += a[i] * b[i];
      total[1] += a[i + 1] * b[i + 1];
      total[2] += a[i + 2] * b[i + 2];
      total[3] += a[i + 3] * b[i + 3];
    }
    for (; i < n; ++i) total[0] += a[i] * b[i];
    return total[0] + total[1] + total[2] + total[3];
  }

  // Prefers a round metric, and typical distances near one length scale.
  double metric_prior(const Matrix& c, Matrix& by_c) const {
    const Matrix metric = multiply(covariance_.metric, c);
    const double size = dot(metric.data(), metric.data());
    const double by_log_size = 0.5 * d_ + 0.25 * std::log(size);
    by_c.data() =
        add_scaled(by_c.data(), 2.0 * by_log_size / size,
                   multiply(covariance_.metric.transposed(), metric).data());
    for (int j = 0; j < d_; ++j) by_c(j, j) -= 1.0 / c(j, j);
    return 0.5 * d_ * std::log(size) - log_determinant(c) +
           0.125 * square(std::log(size));
  }

  const Cov& covariance_;
  const GpData& data_;
  int d_;
  Matrix seen_;
  Vector prior_scales_;
  std::array<Matrix, 3> parts_;
};

}  // namespace

double GpCovariance::tune(const GpData& data, int max_calls,
                          const Executor& executor) {
  const int d = data.x.cols();
  // A log density has natural units, but a density is relative to its peak.
  const Vector prior = trend ? Vector{1.0, 1.0, 0.1, 0.3, 3e-3, 3e-4}
                             : Vector{0.3, 1.0, 1.0, 1.0, 1e-3, 1e-3};
  // The last fit is the start, unless the data have since left it far behind.
  GpCovariance fresh = *this;
  const double size = std::sqrt(dot(data.y, data.y) / length(data.y));
  fresh.scales = scaled(prior, std::max(1.0, size / 3.0));
  fresh.scales[kNoise] *= 10.0;
  fresh.scales[kSpread] = prior[kSpread];
  fresh.metric = Matrix::diagonal(Vector(d, 1.0 / std::sqrt(d)));
  const auto loss = [&](const GpCovariance& covariance) {
    const Likelihood at(covariance, data, prior);
    Vector gradient = at.start();
    return at(at.start(), gradient);
  };
  if (scales.empty() || !(loss(*this) <= loss(fresh))) {
    *this = fresh;
    max_calls *= 2;
  }
  const Likelihood likelihood(*this, data, prior);
  const Minimum best = minimise(
      [&](const Vector& theta, Vector& gradient) {
        executor.check_interrupt();
        return likelihood(theta, gradient);
      },
      likelihood.start(), max_calls, 0.1);
  scales = likelihood.scales(best.x);
  metric = multiply(metric, likelihood.change(best.x));
  return best.value;
}

}  // namespace radisr
