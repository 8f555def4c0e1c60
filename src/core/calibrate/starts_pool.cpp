#include "starts_pool.h"

namespace radisr::calibrate {

Matrix design_points(const Target& target, int before, int n, double seed) {
  return target.priors.draw(before + n, seed).slice(before, before + n);
}

// Some parameters are drawn anew, the looser ones more often, which frees a
// part of the model that is stuck. Or all are shaken, which leaves a small peak
// of a rugged model.
Vector hop_from(const Target& target, const Mode& mode, Rng& rng) {
  constexpr double kShaken = 0.2;
  constexpr double kMostShake = 0.3;
  const int d = target.d();
  Vector v = mode.place.v;
  if (rng.uniform() < kShaken) {
    const double size = kMostShake * std::pow(0.1, rng.uniform());
    for (double& value : v) value += size * rng.normal();
  } else {
    Vector variances(d);
    for (int j = 0; j < d; ++j) variances[j] = mode.covariance(j, j);
    const Indices loosest = order_decreasing(variances);
    Vector rank(d);
    for (int k = 0; k < d; ++k) rank[loosest[k]] = d - k;
    const int n =
        static_cast<int>(std::ceil(0.5 * d * std::sqrt(rng.uniform())));
    // The parameters of one component mostly stand together.
    const bool together = rng.uniform() < 0.5;
    Vector keys(together ? d - n + 1 : d);
    for (int j = 0; j < length(keys); ++j) {
      const auto first = rank.begin() + j;
      const double looseness =
          std::accumulate(first, first + (together ? n : 1), 0.0);
      keys[j] = std::log(rng.uniform()) / std::pow(looseness, together ? 3 : 2);
    }
    const int first = which_max(keys);
    const Vector drawn =
        to_axes(target.axes, target.priors.draw(1, rng.below(1 << 30)).data());
    for (const int j : together ? sequence(first, first + n)
                                : head(order_decreasing(keys), n)) {
      v[j] = drawn[j];
    }
  }
  for (int j = 0; j < d; ++j) {
    const Axis& axis = target.axes[j];
    if (axis.periodic || !axis.bounded) continue;
    v[j] = std::clamp(v[j], 0.1 * mode.place.v[j] + 0.9 * axis.lower(),
                      0.1 * mode.place.v[j] + 0.9 * axis.upper());
  }
  return v;
}

NoiseFit first_noise(const Target& target, const Indices& rows, double seed) {
  constexpr int kTries = 8;
  constexpr int kMostRuns = 400;
  const Indices some = thinned(rows, kMostRuns);
  Rng rng(as_seed(seed), 2);
  Matrix tries = sobol(target.q() > 0 ? kTries : 1, target.q(), rng);
  for (int j = 0; j < target.q(); ++j) {
    const Axis& axis = target.noise_axes[j];
    // Each lies within a long way of the prior's middle.
    double middle = target.middle[target.d() + j];
    axis.to(&middle, 1);
    for (int i = 0; i < tries.rows(); ++i) {
      const double v = middle + (i > 0 ? 2.0 * tries(i, j) - 1.0 : 0.0);
      tries(i, j) = v > axis.lower() && v < axis.upper() ? v : middle;
    }
  }
  tries = from_axes(target.noise_axes, tries);
  const Matrix x = target.priors.noise(tries).x;
  Vector values;
  for (int i = 0; i < tries.rows(); ++i) {
    append(values, target.log_likelihood(some, x.slice(i, i + 1)));
  }
  const int best = which_max(values);
  const int row = some[best % length(some)];
  return target.best_noise(target.runs.output(row), target.runs.point(row),
                           tries.row(best / length(some)), 0.05);
}

Vector run_heights(const Target& target, const Indices& rows, const Matrix& x) {
  return add_scaled(
      target.log_likelihood(rows, x), 1.0,
      target.log_prior(to_axes(target.axes, target.runs.points(rows))));
}

void StartsPool::add(const Target& target, const Indices& rows, double seed) {
  if (rows.empty()) return;
  // One noise ranks them all. It is renewed whenever none is left to rank.
  if (empty()) noise_ = first_noise(target, rows, seed);
  append(rows_, rows);
  append(heights_, run_heights(target, rows, one_row(noise_.x)));
}

int StartsPool::take() {
  const int best = which_max(heights_);
  heights_[best] = -kInf;
  return rows_[best];
}

}  // namespace radisr::calibrate
