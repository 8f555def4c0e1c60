#include "population.h"

#include "../numerics/weights.h"

namespace radisr::calibrate {

double Population::mass_variance(double power) const {
  const Vector w = normalised(log_weights(power));
  Vector masses(kIslands, -dot(w, leverage) / kIslands);
  for (int i = 0; i < size(); ++i) masses[island[i]] += w[i] * leverage[i];
  return dot(masses, masses) * kIslands / (kIslands - 1.0);
}

double Population::unreached(double power) const {
  constexpr double kUsuallyDrawn = 0.92;
  const double drawn = 1.0 / dot(normalised(log_weights(power)), leverage);
  return std::max(kUsuallyDrawn - drawn, 0.0);
}

Population Population::select(const Indices& rows) const {
  using radisr::select;
  return {u.select(rows),
          {select(emulated.prior, rows), select(emulated.likelihood, rows)},
          select(log_density, rows),
          select(island, rows),
          select(component, rows),
          select(leverage, rows)};
}

void Population::join(const Population& other) {
  u.append(other.u);
  append(emulated.prior, other.emulated.prior);
  append(emulated.likelihood, other.emulated.likelihood);
  append(log_density, other.log_density);
  append(island, other.island);
  append(component, other.component);
  append(leverage, other.leverage);
}

Population Population::pick(const Vector& weights, int n, Rng& rng) const {
  if (!(sum(weights) > 0.0)) return {};
  constexpr int kMostOrdered = 16384;
  // A large population is left in its order, which is by component and as even.
  const Indices order = size() > kMostOrdered
                            ? sequence(0, size())
                            : order_decreasing(emulated.likelihood);
  Indices rows = radisr::select(
      order, resample_systematic(radisr::select(weights, order), n, rng));
  rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
  rows = radisr::select(rows, rng.permutation(length(rows)));
  Population out = select(rows);
  const double total = sum(weights);
  for (int i = 0; i < out.size(); ++i) {
    out.log_density[i] += std::log(std::min(1.0, n * weights[rows[i]] / total));
  }
  return out;
}

// At a far higher power one point may have all the weight, so it goes only as
// far as leaves a fair sample.
Sample Population::sample(double power, int n, Rng& rng) const {
  if (size() == 0) return {};
  const double fair = 0.1 * std::min(n, size());
  double own = power;
  while (own > 0.05 * power && effective_size(log_weights(own)) < fair)
    own *= 0.7;
  if (effective_size(log_weights(own)) < effective_size(log_weights(power)))
    own = power;
  const Population some = pick(normalised(log_weights(own)), n, rng);
  return {some.u, normalised(some.log_weights(own)), some.emulated.at(own),
          some.component, some.island};
}

}  // namespace radisr::calibrate
