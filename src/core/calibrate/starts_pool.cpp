#include "starts_pool.h"

namespace radisr::calibrate {

// Draws from the prior, but every third is even in the log of each axis that
// has one, if the prior allows.
Matrix design_points(const Target& target, int before, int n, double seed) {
  constexpr double kUnlikely = 2.0;
  Matrix u = target.priors.draw(before + n, seed).slice(before, before + n);
  Rng rng(as_seed(seed), 1);
  const Matrix even = sobol(before / 3 + n, target.d(), rng);
  Matrix v = to_axes(target.axes, u);
  for (int j = 0; j < target.d(); ++j) {
    for (int i = 0; i < n && target.axes[j].logged; ++i) {
      v(i, j) = target.axes[j].upper() * even((before + i) / 3, j);
    }
  }
  const Matrix moved = from_axes(target.axes, v);
  const Vector drop = add_scaled(target.priors.log_density(u), -1.0,
                                 target.priors.log_density(moved));
  for (int i = 0; i < n; ++i) {
    if ((before + i) % 3 == 2 && drop[i] < kUnlikely)
      u.set_row(i, moved.row(i));
  }
  return u;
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
    const Vector drawn = to_axes(
        target.axes,
        design_points(target, rng.below(3), 1, rng.below(1 << 30)).data());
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

Vector run_heights(const Target& target, const Indices& rows, const Vector& x) {
  return add_scaled(
      target.log_likelihood(rows, one_row(x)), 1.0,
      target.log_prior(to_axes(target.axes, target.runs.points(rows))));
}

void StartsPool::add(const Target& target, const Indices& rows, double seed) {
  if (rows.empty()) return;
  // One noise ranks them all. It is renewed until some run has any density.
  if (!(max_of(heights_) > -kInf)) noise_ = first_noise(target, rows, seed);
  append(rows_, rows);
  v_.append(to_axes(target.axes, target.runs.points(rows)));
  for (const double height : run_heights(target, rows, noise_.x)) {
    heights_.push_back(height);
    open_.push_back(height > -kInf ? 1 : 0);
  }
}

int StartsPool::take() {
  constexpr int kMostRanked = 200;
  constexpr int kNeighbours = 2;
  const Indices order = order_decreasing(heights_);
  const Matrix top = v_.select(head(order, kMostRanked));
  const auto leads = [&](int k) {
    const Vector far = row_squares(shift_rows(top, -1.0, top.row(k)));
    const double higher =
        k == 0 ? kInf : *std::min_element(far.begin(), far.begin() + k);
    return std::count_if(far.begin(), far.end(), [&](double own) {
             return own < higher;
           }) > kNeighbours;
  };
  int chosen = -1;
  for (int k = 0; k < length(order); ++k) {
    if (open_[order[k]] == 0) continue;
    if (chosen < 0) chosen = order[k];
    if (k >= std::min(length(order) / 2, kMostRanked)) break;
    if (!leads(k)) continue;
    chosen = order[k];
    break;
  }
  open_[chosen] = 0;
  return rows_[chosen];
}

}  // namespace radisr::calibrate
