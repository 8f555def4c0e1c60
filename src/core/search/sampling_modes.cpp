// How the sampling takes up the modes and waypoints that the search has found.
#include "../numerics/weights.h"
#include "sampling.h"

namespace radisr {

// Puts the ends of each periodic axis as far from the heavier modes as can be.
void Sampling::choose_shift(const std::vector<Mode>& modes,
                            const Domain& domain) {
  constexpr int kPlaces = 64;
  warp_ = Warp::none(domain.size());
  for (int j = 0; j < domain.size(); ++j) {
    if (domain.periodic[j] == 0) continue;
    Vector clearance(kPlaces, kInf);
    for (const Mode& mode : modes) {
      const double variance = row_squares(mode.root)[j];
      for (int k = 0; k < kPlaces; ++k) {
        const double gap =
            std::remainder(mode.local.x[j] + 1.0 * k / kPlaces, 1.0);
        clearance[k] =
            std::min(clearance[k],
                     3.0 * std::log1p(gap * gap / variance) - mode.log_mass());
      }
    }
    warp_.shift[j] = 1.0 * which_max(clearance) / kPlaces;
  }
}

void Sampling::adopt(const std::vector<Mode>& modes, const Domain& domain,
                     const Record& emulator_settings,
                     const Executor& executor) {
  const int d = domain.size();
  if (adopted_ == length(modes)) return;
  if (warp_.shift.empty()) choose_shift(modes, domain);
  const std::vector<Mode> fresh(modes.begin() + adopted_, modes.end());
  adopted_ = length(modes);

  Matrix centres(length(fresh), d);
  Vector masses;
  for (int k = 0; k < length(fresh); ++k) {
    centres.set_row(k, fresh[k].local.x);
    masses.push_back(fresh[k].log_mass() + 0.5 * d * std::log(2.0 * kPi));
  }
  Vector shown(fresh.size(), -kInf);
  if (!batches_.empty() && batches_.back().in_use()) {
    shown = batches_.back().proposal.emulator()->predict(centres, executor);
  }
  const double before = log_mass();
  double best_value = -kInf;
  for (const Mode& mode : modes)
    best_value = std::max(best_value, mode.local.value);
  for (const int k : order_decreasing(masses)) {
    const double value = fresh[k].local.value;
    // The highest mode is kept whatever its mass, which may be badly known.
    if (masses[k] < log_mass() - kNegligible && value < best_value) continue;
    if (std::abs(shown[k] - value) < 1.0) continue;
    if (length(regions_) == kMostRegions) {
      overflowed_ = overflowed_ || masses[k] > log_mass() - 6.0;
      continue;
    }
    regions_.push_back(Region::around(warp_.forward(fresh[k].frame()),
                                      masses[k], emulator_settings));
    // The batches so far knew nothing of this mass.
    if (masses[k] > before - 5.0) {
      for (Batch& batch : batches_) batch.retire();
    }
  }
}

// The log of a draw's weight at the place, relative to the mean weight.
double Sampling::excess(const Mode& place, const Atlas& atlas) const {
  const Matrix x(1, length(place.local.x), place.local.x);
  return place.local.value - warp_.log_jacobian(x)[0] - log_mass() -
         atlas.locate(warp_.forward(x)).log_aux[0];
}

// Two regions are connected where they share some of the lighter one's draws.
Indices Sampling::link(const std::vector<Mode>& modes,
                       const Evaluations& seen) const {
  const int n = length(regions_);
  Indices labels = sequence(n, n + length(modes));
  if (length(modes) < 2) return labels;
  const Estimate so_far = estimate(batches_);
  if (!(so_far.ess > 100.0)) return labels;
  const Atlas atlas(regions_);
  Rng rng(0);
  const Cloud cloud = thin(seen.x.select(so_far.draws),
                           normalised(so_far.log_weights), 1000, rng);
  Matrix shares = atlas.log_parts(warp_.forward(cloud.x));
  for (int i = 0; i < shares.rows(); ++i)
    shares.set_row(i, normalised(shares.row(i)));
  const Vector masses = multiply(cloud.weights, shares);
  Indices piece = sequence(0, n);
  for (int a = 0; a < n; ++a) {
    for (int b = 0; b < a; ++b) {
      double shared = 0.0;
      for (int i = 0; i < shares.rows(); ++i) {
        shared += cloud.weights[i] * std::min(shares(i, a), shares(i, b));
      }
      const double lighter = std::min(masses[a], masses[b]);
      if (shared < std::max(0.03 * lighter, 0.002)) continue;
      const int from = piece[a];
      const int to = piece[b];
      std::replace(piece.begin(), piece.end(), from, to);
    }
  }
  for (int k = 0; k < length(modes); ++k) {
    const Vector& x = modes[k].local.x;
    if (excess(modes[k], atlas) > 4.0 + 0.2 * length(x)) continue;
    labels[k] =
        piece[atlas.locate(warp_.forward(Matrix(1, length(x), x))).owner[0]];
  }
  return labels;
}

void Sampling::follow(const std::vector<Mode>& waypoints,
                      const Record& emulator_settings) {
  if (length(batches_) < 3 || length(regions_) >= kMostRegions / 2) return;
  const int d = length(warp_.shift);
  const double total = log_mass();
  const Atlas atlas(regions_);
  int chosen = -1;
  double heaviest = total - 7.0;
  for (int k = 0; k < length(waypoints); ++k) {
    const Mode& place = waypoints[k];

    const double mass = place.log_mass() + 0.5 * d * std::log(2.0 * kPi);
    if (mass < heaviest ||
        std::find(followed_.begin(), followed_.end(), mass) != followed_.end())
      continue;
    if (excess(place, atlas) > 4.0) {
      chosen = k;
      heaviest = mass;
    }
  }
  if (chosen < 0) return;
  followed_.push_back(heaviest);
  regions_.push_back(Region::around(warp_.forward(waypoints[chosen].frame()),
                                    std::min(heaviest, total - 2.0),
                                    emulator_settings));
}

}  // namespace radisr
