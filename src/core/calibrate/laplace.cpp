#include "laplace.h"

namespace radisr::calibrate {

namespace {

// By Gibbs sampling in the normal's own axes. In a corner of many bounds, plain
// draws would nearly all fall outside.
Matrix truncated_normal(const Axes& axes, const Vector& mean,
                        const Matrix& precision, int n, Rng& rng) {
  constexpr int kBurnIn = 5;
  const int d = length(mean);
  const Matrix spread = inverse_root(safe_root(precision));
  Vector z(d);
  Vector v = mean;
  Matrix out(n, d);
  for (int i = -kBurnIn; i < n; ++i) {
    for (int k = 0; k < d; ++k) {
      double low = -kInf;
      double high = kInf;
      for (int j = 0; j < d; ++j) {
        if (axes[j].periodic || spread(j, k) == 0.0) continue;
        const double a = (axes[j].lower() - v[j]) / spread(j, k);
        const double b = (axes[j].upper() - v[j]) / spread(j, k);
        low = std::max(low, std::min(a, b));
        high = std::min(high, std::max(a, b));
      }
      const double below = normal_below(z[k] + low);
      const double p =
          below + rng.uniform() * (normal_below(z[k] + high) - below);
      const double change = std::min(
          std::max(normal_quantile(std::clamp(p, 1e-12, 1 - 1e-12)) - z[k],
                   low),
          high);
      z[k] += change;
      v = add_scaled(v, change, spread.column(k));
    }
    if (i >= 0) out.set_row(i, v);
  }
  return from_axes(axes, out);
}

Matrix noise_precision(const NoiseFit& noise) {
  Matrix out = noise.curvature;
  for (int j = 0; j < out.rows(); ++j) out(j, j) += 1.0;
  return out;
}

}  // namespace

Mode::Mode(const Target& target, const Marquardt& climb)
    : place(climb.place()),
      linear(climb.linearisation()),
      prior_precision(climb.prior_curvature()) {
  place.residual = target.likelihood.residual(linear, place.output);
  const Vector slope = climb.gradient();
  for (int j = 0; j < target.d(); ++j) {
    const Axis& axis = target.axes[j];
    const double width = axis.width();
    prior_precision(j, j) += 12.0 / square(width);
    // A slope that presses on a bound holds the mass against it.
    const double room =
        slope[j] > 0.0 ? axis.upper() - place.v[j] : place.v[j] - axis.lower();
    if (!axis.periodic && std::abs(slope[j]) * room < 1.0) {
      prior_precision(j, j) += square(slope[j]);
    }
  }
  const Matrix root = safe_root(precision());
  covariance = cholesky_inverse(root);
  log_mass = place.height() - log_determinant(root) -
             log_determinant(safe_root(noise_precision(place.noise))) +
             0.5 * (target.d() + target.q()) * std::log(2.0 * kPi);
}

Matrix Mode::precision(double power) const {
  Matrix out = gram(linear.slopes);
  out.data() = add_scaled(prior_precision.data(), power, out.data());
  return out;
}

double Mode::information(double power) const {
  return log_determinant(safe_root(precision(power))) -
         log_determinant(safe_root(prior_precision));
}

double Mode::n_fixed(double power) const {
  constexpr double kRise = 1.1;
  return std::max(
      2.0 * (information(kRise * power) - information(power)) / std::log(kRise),
      1.0);
}

double Mode::squared_distance(const Target& target, const Vector& v) const {
  const Vector gap = gap_between(target.axes, place.v, v);
  return square(norm(multiply(linear.slopes, gap))) +
         dot(gap, multiply(prior_precision, gap));
}

bool Mode::is_beside(const Target& target, const Vector& v) const {
  constexpr double kApart = 16.0;  // In variances.
  const Vector gap = gap_between(target.axes, place.v, v);
  for (int j = 0; j < target.d(); ++j) {
    if (square(gap[j]) > kApart * covariance(j, j)) {
      return false;
    }
  }
  return true;
}

bool Mode::attracts(const Target& target, const Place& other) const {
  constexpr double kFurthest = 0.5;
  constexpr double kWithin = 2.0;  // Standard deviations.
  constexpr double kAstray = 0.3;  // As a share of the way.
  const Vector gap = gap_between(target.axes, place.v, other.v);
  if (norm(gap) > kFurthest || other.height() > place.height()) return false;
  if (squared_distance(target, other.v) < square(kWithin)) return true;
  const Vector expected = multiply(linear.slopes, gap);
  const Vector error =
      add_scaled(add_scaled(target.likelihood.residual(linear, other.output),
                            -1.0, place.residual),
                 1.0, expected);
  const Vector astray = multiply(covariance, multiply(error, linear.slopes));
  return norm(error) < kAstray * norm(expected) &&
         norm(astray) < kAstray * norm(gap);
}

Matrix Mode::draw(const Target& target, double power, int n, Rng& rng) const {
  return truncated_normal(target.axes, place.v, precision(power), n, rng);
}

Matrix Mode::draw_noise(const Target& target, int n, Rng& rng) const {
  return truncated_normal(target.noise_axes,
                          to_axes(target.noise_axes, place.noise.w),
                          noise_precision(place.noise), n, rng);
}

}  // namespace radisr::calibrate
