#include "optimise.h"

#include <cmath>

namespace radisr {

namespace {

// Minus the gradient, times the inverse curvature that past steps imply.
Vector descent(const Vector& gradient, const std::vector<Vector>& steps,
               const std::vector<Vector>& changes) {
  Vector v = scaled(gradient, -1.0);
  const int n = length(steps);
  if (n == 0) return v;
  Vector along(n);
  for (int i = n - 1; i >= 0; --i) {
    along[i] = dot(steps[i], v) / dot(steps[i], changes[i]);
    v = add_scaled(v, -along[i], changes[i]);
  }
  v = scaled(v, dot(steps.back(), changes.back()) /
                    dot(changes.back(), changes.back()));
  for (int i = 0; i < n; ++i) {
    const double back = dot(changes[i], v) / dot(steps[i], changes[i]);
    v = add_scaled(v, along[i] - back, steps[i]);
  }
  return v;
}

}  // namespace

Minimum minimise(const Objective& objective, Vector start, int max_calls,
                 double tolerance) {
  constexpr int kMemory = 20;
  Vector gradient(start.size());
  const double first_value = objective(start, gradient);
  Minimum best{std::move(start), first_value};
  std::vector<Vector> steps;
  std::vector<Vector> changes;
  int calls = 1;
  int small_gains = 0;
  while (std::isfinite(best.value) && calls < max_calls && small_gains < 2) {
    Vector step = descent(gradient, steps, changes);
    const double longest = steps.empty() ? 0.5 : 2.0;
    double size = 0.0;
    for (const double value : step) size = std::max(size, std::abs(value));
    if (!(size > 1e-12)) break;
    step = scaled(step, std::min(1.0, longest / size));

    Vector next_gradient(gradient.size());
    double value = kInf;
    while (true) {
      value = objective(add_scaled(best.x, 1.0, step), next_gradient);
      ++calls;
      if (value <= best.value + 1e-4 * dot(gradient, step)) break;
      if (calls >= max_calls) return best;
      step = scaled(step, 0.3);
    }

    small_gains = best.value - value < tolerance ? small_gains + 1 : 0;
    best = {add_scaled(best.x, 1.0, step), value};
    const Vector change = add_scaled(next_gradient, -1.0, gradient);
    gradient = next_gradient;
    if (dot(step, change) <= 1e-12) continue;
    if (length(steps) == kMemory) {
      steps.erase(steps.begin());
      changes.erase(changes.begin());
    }
    steps.push_back(step);
    changes.push_back(change);
  }
  return best;
}

}  // namespace radisr
