#include "trust_region.h"

namespace radisr::calibrate {

namespace {

// The step on the axes `free`, with the others fixed at `step.change`.
void solve_free(const Expansion& model, const Indices& free, double radius,
                Step& step) {
  const int n = length(free);
  const int d = length(model.gradient);
  for (const int j : free) step.change[j] = 0.0;
  step.inverse = Matrix(d, d);
  step.damping = 0.0;
  if (n == 0) return;
  const Vector pull =
      add_scaled(model.gradient, -1.0, multiply(model.curvature, step.change));
  Spectrum parts =
      symmetric_eigen(model.curvature.select(free).transposed().select(free));
  const Vector turned = multiply(select(pull, free), parts.vectors);
  const double least = std::max(1e-15 * parts.values.back(), 1e-6);
  for (int k = 0; k < n; ++k) {
    parts.values[k] = std::max(parts.values[k], least);
    step.damping =
        std::max(step.damping, std::abs(turned[k]) / radius - parts.values[k]);
  }
  // Newton's method on the inverse of the length, which is nearly linear.
  for (int iteration = 0; iteration < 20; ++iteration) {
    double squares = 0.0;
    double fall = 0.0;
    for (int k = 0; k < n; ++k) {
      const double bend = parts.values[k] + step.damping;
      squares += square(turned[k] / bend);
      fall += square(turned[k] / bend) / bend;
    }
    if (std::sqrt(squares) < 1.1 * radius) break;
    step.damping += (std::sqrt(squares) / radius - 1.0) * squares / fall;
  }
  Matrix half(d, n);
  for (int k = 0; k < n; ++k) {
    const double bend = parts.values[k] + step.damping;
    for (int i = 0; i < n; ++i) {
      half(free[i], k) = parts.vectors(i, k) / std::sqrt(bend);
      step.change[free[i]] += parts.vectors(i, k) * turned[k] / bend;
    }
  }
  step.inverse = multiply_transposed(half, half);
}

}  // namespace

// An active set: each axis that would cross a bound is held there, and may be
// freed once.
Step trust_region_step(const Expansion& model, const Vector& low,
                       const Vector& high, double radius) {
  const int d = length(low);
  Step step{Vector(d), 0.0, 0.0, {}};
  Indices holds(d);  // Odd while an axis is held.
  for (int turned = 0; turned >= 0;) {
    const Indices free = which(d, [&](int j) { return holds[j] % 2 == 0; });
    solve_free(model, free, radius, step);
    turned = -1;
    double room = 1.0;
    for (const int j : free) {
      const double fits = (step.change[j] < 0.0 ? low[j] : high[j]);
      if (std::abs(fits) >= room * std::abs(step.change[j])) continue;
      room = fits / step.change[j];
      turned = j;
    }
    if (turned >= 0) {
      step.change[turned] *= room;
    } else {
      const Vector pull = add_scaled(model.gradient, -1.0,
                                     multiply(model.curvature, step.change));
      double most = 0.0;
      for (int j = 0; j < d; ++j) {
        const bool at_top = step.change[j] - low[j] > high[j] - step.change[j];
        const double inward =
            (pull[j] - step.damping * step.change[j]) * (at_top ? -1.0 : 1.0);
        if (holds[j] != 1 || inward <= most) continue;
        most = inward;
        turned = j;
      }
    }
    if (turned >= 0) ++holds[turned];
  }
  step.gain = dot(step.change, model.gradient) -
              0.5 * dot(step.change, multiply(model.curvature, step.change));
  return step;
}

}  // namespace radisr::calibrate
