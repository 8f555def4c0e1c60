#include "inner.h"

#include "../ablation.h"
#include "../numerics/weights.h"

namespace radisr::sampling {

namespace {

// Independent Sobol sets, whose spread gives the integral's error.
constexpr int kReplicates = 8;
// A Sobol set is balanced at multiples of a power of two.
constexpr int kSobolBlock = 128;
// The cap, in units of a region's mean inner weight.
// It is higher once the draws have shown the emulator's error to be small.
constexpr double kCap = 25.0;
constexpr double kTrustedCap = 200.0;
constexpr double kTrusted = 0.3;
// Shares of the proposal; the flattened emulator has the rest.
constexpr double kSharp = 0.4;
constexpr double kPlain = 0.18;

// The level that is `cap` times the mean of the weights once they are cut to
// it.
double cap_level(Vector logs, double cap) {
  constexpr double kMostCapped = 0.8;  // As a share of the mass.
  logs.erase(std::remove(logs.begin(), logs.end(), -kInf), logs.end());
  const int n = length(logs);
  const int most = static_cast<int>(kMostCapped * n / cap);
  if (most < 2) return kInf;
  std::partial_sort(logs.begin(), logs.begin() + most, logs.end(),
                    std::greater<>());
  double rest = log_sum_exp(Vector(logs.begin() + most, logs.end()));
  for (int cut = most; cut > 0; --cut) {
    const double level = rest + std::log(cap / (n - cap * cut));
    if (level <= logs[cut - 1]) return std::max(level, logs[cut]);
    rest = log_add(rest, logs[cut - 1]);
  }
  return rest + std::log(cap / n);
}

Matrix inside(const Matrix& all, const Box& box) {
  std::vector<bool> outside(all.rows());
  for (int j = 0; j < all.cols(); ++j) {
    for (int i = 0; i < all.rows(); ++i) {
      if (!(all(i, j) > box.lower[j] && all(i, j) < box.upper[j])) {
        outside[i] = true;
      }
    }
  }
  return all.select(which(all.rows(), [&](int i) { return !outside[i]; }));
}

// Returns the number drawn in each set, counting those that fell outside.
int draw_inside(const Piecewise& pieces, const Box& box, int wanted, Rng& rng,
                const Executor& executor, Matrix& x, Indices& replicate) {
  constexpr int kPilot = 256;
  constexpr double kLeastKept = 0.05;
  const double kept =
      std::max(inside(pieces.draw(kPilot, rng), box).rows() / (1.0 * kPilot),
               kLeastKept);
  const int each =
      kSobolBlock *
      static_cast<int>(std::ceil(wanted / kept / kReplicates / kSobolBlock));
  const std::uint64_t seed = rng.bits();
  std::vector<Matrix> parts(kReplicates);
  executor.run(kReplicates, [&](int k) {
    Rng own(seed, k);
    parts[k] = inside(pieces.draw(each, own), box);
  });
  for (int k = 0; k < kReplicates; ++k) {
    replicate.insert(replicate.end(), parts[k].rows(), k);
  }
  x = Matrix(length(replicate), length(box.lower));
  for (int k = 0, at = 0; k < kReplicates; at += parts[k++].rows()) {
    x.set_slice(at, parts[k]);
  }
  return each;
}

// Sets each region's cap and mass, and the proposal's constants.
void normalise(InnerSample& inner) {
  Emulation& e = inner.emulation;
  Proposal& proposal = inner.proposal;
  proposal.log_plain = inner.log_count - std::log(inner.x.rows());
  double flat_shares = 0.0;
  double at_cap = -kInf;
  for (int r = 0; r < length(proposal.regions); ++r) {
    Region& region = proposal.regions[r];
    const Indices rows = e.rows_of(r);
    Vector sharp =
        add_scaled(select(e.log_emulated, rows), -1.0, select(e.log_aux, rows));
    Vector flat(rows.size());
    const double cap = region.error < kTrusted ? kTrustedCap : kCap;
    region.log_cap = cap_level(sharp, cap);
    // Once the model has borne out a mass, it may only double at a time.
    if (region.n_drawn > 0 && region.log_mass > -kInf &&
        enabled("growth_cap")) {
      region.log_cap = std::min(region.log_cap,
                                region.log_mass - std::log(region.share) +
                                    std::log(2.0 * cap) + proposal.log_plain);
    }
    for (int k = 0; k < length(rows); ++k) {
      const int i = rows[k];
      if (sharp[k] > region.log_cap) {
        sharp[k] = region.log_cap;
        e.log_emulated[i] = region.log_cap + e.log_aux[i];
        at_cap = log_add(at_cap, sharp[k] - inner.log_count);
      }
      flat[k] = e.log_flat(i) - e.log_aux[i];
    }
    region.log_mass = log_sum_exp(sharp) - inner.log_count;
    inner.log_mass = log_add(inner.log_mass, region.log_mass);
    const bool has_mass = region.log_mass > -kInf;
    flat_shares += has_mass ? region.share : 0.0;
    proposal.log_flat.push_back(
        has_mass ? std::log(region.share) - log_sum_exp(flat) + inner.log_count
                 : -kInf);
  }
  if (inner.log_mass == -kInf) return;
  inner.capped = std::exp(at_cap - inner.log_mass);
  proposal.log_plain += std::log(kPlain);
  proposal.log_sharp = std::log(kSharp) - inner.log_mass;
  for (double& value : proposal.log_flat) {
    value += std::log((1.0 - kSharp - kPlain) / flat_shares);
  }
}

}  // namespace

Vector Proposal::log_density(const Emulation& e) const {
  Vector out(e.size());
  for (int i = 0; i < e.size(); ++i) {
    const double sharp = log_sharp + e.log_emulated[i];
    const double flat = log_flat[e.owner[i]] + e.log_flat(i);
    const double plain = log_plain + e.log_aux[i];
    const double top = std::max({sharp, flat, plain});
    out[i] = top + std::log(std::exp(sharp - top) + std::exp(flat - top) +
                            std::exp(plain - top));
  }
  return out;
}

InnerSample sample_inner(const std::vector<Region>& regions, const Box& box,
                         int n_aux, Rng& rng, const Executor& executor) {
  InnerSample inner;
  inner.proposal.regions = regions;
  for (Region& region : inner.proposal.regions) region.log_cap = kInf;
  const Piecewise pieces(inner.proposal.regions);
  Indices replicate;
  const int each =
      draw_inside(pieces, box, n_aux, rng, executor, inner.x, replicate);
  if (inner.x.rows() == 0) return inner;
  inner.log_count = std::log(each) + std::log(kReplicates);
  inner.emulation = pieces.evaluate(inner.x, executor);
  normalise(inner);
  if (inner.log_mass == -kInf) return inner;

  const Vector w = normalised(inner.log_weights());
  Vector masses(kReplicates, -1.0 / kReplicates);
  for (int i = 0; i < length(w); ++i) masses[replicate[i]] += w[i];
  inner.mass_variance = dot(masses, masses) * kReplicates / (kReplicates - 1.0);
  return inner;
}

// Systematic sampling along an order spreads the picks evenly over the regions
// and over the emulator's levels.
Picks pick(const InnerSample& inner, int n, Rng& rng) {
  const Emulation& e = inner.emulation;
  if (e.size() == 0) return {};
  const Vector chance =
      normalised(add_scaled(inner.proposal.log_density(e), -1.0, e.log_aux));
  const Vector levels = add_scaled(e.log_emulated, -1.0, e.log_jacobian);
  const double top = max_of(levels);
  std::vector<std::pair<double, int>> keys(chance.size());
  for (int i = 0; i < length(keys); ++i) {
    const double depth = top > -kInf ? top - levels[i] : 0.0;
    keys[i] = {e.owner[i] + 1.0 / (2.0 + depth), i};
  }
  std::sort(keys.begin(), keys.end());
  Indices order(keys.size());
  for (int i = 0; i < length(keys); ++i) order[i] = keys[i].second;
  Indices rows =
      select(order, resample_systematic(select(chance, order), n, rng));
  rows.erase(std::unique(rows.begin(), rows.end()), rows.end());
  Picks picks{select(rows, rng.permutation(length(rows))), {}};
  for (const int i : picks.rows) {
    picks.log_density.push_back(
        e.log_aux[i] + inner.log_count +
        std::log(std::min(1.0, n * chance[i]) / length(rows)));
  }
  return picks;
}

}  // namespace radisr::sampling
