#include "noise_basis.h"

#include "../numerics/random.h"

namespace radisr::calibrate {

namespace {

// Unknowns trade off if they have this partial correlation.
constexpr double kCoupled = 0.3;
// The ball reaches this many standard deviations beyond the typical point.
constexpr double kBeyond = 4.5;
// Monomials are about 1 at this many, so that their errors count alike.
constexpr double kUnit = 2.0;
// An unknown is clear of its bounds at this many.
constexpr double kClear = 3.0;

bool are_coupled(const Matrix& precision, int i, int j) {
  return square(precision(i, j)) >
         square(kCoupled) * precision(i, i) * precision(j, j);
}

}  // namespace

// A ridge bends as it nears a bound, such as that of an autocorrelation. So an
// unknown that trades off has its bounds moved to infinity, unless it has mass
// at one.
NoiseBasis::NoiseBasis(const Axes& axes, const NoiseFit& best, int degree)
    : axes_(axes), radius_(std::sqrt(length(axes)) + kBeyond) {
  const Matrix& precision = best.curvature;
  const Matrix covariance = cholesky_inverse(safe_root(precision));
  const Vector plain = to_axes(axes, best.w);
  Vector stretch(axes.size());
  for (int j = 0; j < length(axes); ++j) {
    const double room =
        std::min(plain[j] - axes[j].lower(), axes[j].upper() - plain[j]);
    const Indices coupled = which(
        length(axes), [&](int i) { return are_coupled(precision, i, j); });
    axes_[j].probit = axes[j].bounded && length(coupled) > 1 &&
                      square(room) > square(kClear) * covariance(j, j);
    const auto log_slope = [&](const Axis& axis) {
      double v = best.w[j];
      double out = 0.0;
      axis.to(&v, 1);
      axis.from(&v, 1, &out);
      return out;
    };
    stretch[j] = std::exp(log_slope(axes[j]) - log_slope(axes_[j]));
  }
  frame_ = {to_axes(axes_, best.w), scale_rows(safe_root(covariance), stretch)};

  std::vector<Indices> factors = {{}};
  for (int k = 0; k < length(factors); ++k) {
    const Indices own = factors[k];
    for (int j = own.empty() ? 0 : own.back();
         j < length(axes) && length(own) < degree; ++j) {
      const auto is_coupled = [&](int i) {
        return are_coupled(precision, i, j);
      };
      if (!std::all_of(own.begin(), own.end(), is_coupled)) continue;
      terms_.push_back({k, j});
      factors.push_back(own);
      factors.back().push_back(j);
    }
  }
}

Matrix NoiseBasis::standardise(const Matrix& w) const {
  return frame_.whiten(to_axes(axes_, w));
}

Matrix NoiseBasis::monomials(const Matrix& z) const {
  Vector factors = row_squares(z);
  for (double& own : factors)
    own = std::min(radius() / std::sqrt(own), 1.0) / kUnit;
  const Matrix held = scale_rows(z, factors);
  Matrix out(z.rows(), length(terms_) + 1, 1.0);
  for (int k = 0; k < length(terms_); ++k) {
    const Term term = terms_[k];
    for (int i = 0; i < z.rows(); ++i)
      out(i, k + 1) = out(i, term.earlier) * held(i, term.unknown);
  }
  return out;
}

Matrix NoiseBasis::slopes(const Matrix& coefficients) const {
  Matrix out = columns(coefficients, 1, 1 + length(axes_));
  out.data() = scaled(std::move(out.data()), 1.0 / kUnit);
  return out;
}

// A point beyond a bound is mirrored in the centre.
Matrix NoiseBasis::design(double share, double for_each) const {
  const int q = length(axes_);
  const int n = 1 + static_cast<int>(std::ceil(for_each * length(terms_)));
  Rng rng(0);
  const Matrix uniform = sobol(n, q, rng);
  Matrix out(n, q);
  for (int i = 0; i < n; ++i) {
    Vector z = uniform.row(i);
    for (double& value : z) value = normal_quantile(value);
    const double distance = share * radius() * std::sqrt(i / (1.0 * n));
    const Vector v = frame_.colour(scaled(z, distance / norm(z)));
    for (int j = 0; j < q; ++j) {
      const double low = axes_[j].lower() + 1e-9;
      const double high = axes_[j].upper() - 1e-9;
      const bool inside = v[j] > low && v[j] < high;
      out(i, j) =
          std::clamp(inside ? v[j] : 2.0 * frame_.centre[j] - v[j], low, high);
    }
  }
  return from_axes(axes_, out);
}

}  // namespace radisr::calibrate
