#include "inner.h"

#include "../numerics/weights.h"

namespace radisr {

namespace {

constexpr int kReplicates = 8;
// The cap, in units of a region's mean inner weight.
constexpr double kCap = 25.0;
// Shares of the proposal; the flattened emulator has the rest.
constexpr double kSharp = 0.4;
constexpr double kPlain = 0.18;

// The level that is kCap times the mean of the weights once they are cut to it.
double cap_level(Vector logs) {
  logs.erase(std::remove(logs.begin(), logs.end(), -kInf), logs.end());
  const int n = length(logs);
  const int most = static_cast<int>(0.8 * n / kCap);
  if (most < 2) return kInf;
  std::partial_sort(logs.begin(), logs.begin() + most, logs.end(),
                    std::greater<>());
  double rest = log_sum_exp(Vector(logs.begin() + most, logs.end()));
  for (int cut = most; cut > 0; --cut) {
    const double level = rest + std::log(kCap / (n - kCap * cut));
    if (level <= logs[cut - 1]) return std::max(level, logs[cut]);
    rest = log_add(rest, logs[cut - 1]);
  }
  return rest + std::log(kCap / n);
}

// Independent Sobol sets, so that their spread gives the error. Returns the
// number drawn in each, counting those that fell outside.
int draw_inside(const Atlas& auxiliary, const Warp& warp, const Domain& domain,
                int wanted, Rng& rng, const Executor& executor, Matrix& x,
                Indices& replicate) {
  const auto inside = [&](const Matrix& all) {
    std::vector<bool> outside(all.rows());
    for (int j = 0; j < all.cols(); ++j) {
      const double lower = warp.stretch(j, domain.lower(j));
      const double upper = warp.stretch(j, domain.upper(j));
      for (int i = 0; i < all.rows(); ++i) {
        if (!(all(i, j) > lower && all(i, j) < upper)) outside[i] = true;
      }
    }
    return all.select(which(all.rows(), [&](int i) { return !outside[i]; }));
  };
  const double kept =
      std::max(inside(auxiliary.draw(256, rng)).rows() / 256.0, 0.05);
  const int each =
      128 * static_cast<int>(std::ceil(wanted / kept / kReplicates / 128));
  const std::uint64_t seed = rng.bits();
  std::vector<Matrix> parts(kReplicates);
  executor.run(kReplicates, [&](int k) {
    Rng own(seed, k);
    parts[k] = inside(auxiliary.draw(each, own));
  });
  for (int k = 0; k < kReplicates; ++k) {
    replicate.insert(replicate.end(), parts[k].rows(), k);
  }
  x = Matrix(length(replicate), domain.size());
  for (int k = 0, at = 0; k < kReplicates; at += parts[k++].rows()) {
    x.set_slice(at, parts[k]);
  }
  return each;
}

// Sets each region's cap and mass, and the proposal's constants.
void normalise(InnerSample& inner, double log_count) {
  Emulation& e = inner.emulation;
  Proposal& proposal = inner.proposal;
  const double beta = flattening(inner.x.cols());
  double flat_shares = 0.0;
  double at_cap = -kInf;
  for (int r = 0; r < length(proposal.regions); ++r) {
    Region& region = proposal.regions[r];
    const Indices rows =
        which(inner.x.rows(), [&](int i) { return e.owner[i] == r; });
    Vector sharp =
        add_scaled(select(e.log_emulated, rows), -1.0, select(e.log_aux, rows));
    Vector flat(rows.size());
    region.log_cap = cap_level(sharp);
    if (region.n_drawn > 0 && region.log_mass > -kInf) {
      region.log_cap =
          std::min(region.log_cap, region.log_mass - std::log(region.share) +
                                       std::log(2.0 * kCap) + log_count -
                                       std::log(inner.x.rows()));
    }
    for (int k = 0; k < length(rows); ++k) {
      const int i = rows[k];
      if (sharp[k] > region.log_cap) {
        sharp[k] = region.log_cap;
        e.log_emulated[i] = region.log_cap + e.log_aux[i];
        at_cap = log_add(at_cap, sharp[k] - log_count);
      }
      flat[k] = beta * e.log_emulated[i] - e.log_aux[i];
    }
    region.log_mass = log_sum_exp(sharp) - log_count;
    inner.log_mass = log_add(inner.log_mass, region.log_mass);
    const bool has_mass = region.log_mass > -kInf;
    flat_shares += has_mass ? region.share : 0.0;
    proposal.log_flat.push_back(has_mass ? std::log(region.share) -
                                               log_sum_exp(flat) + log_count
                                         : -kInf);
  }
  proposal.log_plain = log_count - std::log(inner.x.rows());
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
  const double beta = flattening(length(regions[0].frame.centre));
  Vector out(e.owner.size());
  for (int i = 0; i < length(out); ++i) {
    const double sharp = log_sharp + e.log_emulated[i];
    const double flat = log_flat[e.owner[i]] + beta * e.log_emulated[i];
    const double plain = log_plain + e.log_aux[i];
    const double top = std::max({sharp, flat, plain});
    out[i] = top + std::log(std::exp(sharp - top) + std::exp(flat - top) +
                            std::exp(plain - top));
  }
  return out;
}

InnerSample sample_inner(const std::vector<Region>& regions, const Warp& warp,
                         const Domain& domain, const InnerPlan& plan, Rng& rng,
                         const Executor& executor) {
  const int n = plan.n;
  InnerSample inner;
  inner.proposal.warp = warp;
  inner.proposal.regions = regions;
  for (Region& region : inner.proposal.regions) region.log_cap = kInf;
  const Atlas atlas(inner.proposal.regions, plan.shared);
  const int wanted = std::max(plan.n_aux, 40 * n);
  Indices replicate;
  const int each = draw_inside(atlas, warp, domain, wanted, rng, executor,
                               inner.x, replicate);
  if (inner.x.rows() == 0) return inner;
  const double log_count = std::log(each) + std::log(kReplicates);
  inner.emulation = atlas.evaluate(inner.x, executor);
  if (plan.shared == nullptr) atlas.doubt(inner.x, inner.emulation, executor);
  normalise(inner, log_count);

  const Emulation& e = inner.emulation;
  if (inner.log_mass > -kInf) {
    const Vector w = normalised(add_scaled(e.log_emulated, -1.0, e.log_aux));
    Vector masses(kReplicates, -1.0 / kReplicates);
    for (int i = 0; i < length(w); ++i) masses[replicate[i]] += w[i];
    inner.mass_variance =
        dot(masses, masses) * kReplicates / (kReplicates - 1.0);
  }

  // Systematic sampling along an order spreads the picks evenly over the
  // regions and over the emulator's levels.
  const Vector chance =
      normalised(add_scaled(inner.proposal.log_density(e), -1.0, e.log_aux));
  std::vector<std::pair<double, int>> keys(chance.size());
  const double top = max_of(e.log_emulated);
  for (int i = 0; i < length(keys); ++i) {
    const double depth = top > -kInf ? top - e.log_emulated[i] : 0.0;
    keys[i] = {e.owner[i] + 1.0 / (2.0 + depth), i};
  }
  std::sort(keys.begin(), keys.end());
  Indices order(keys.size());
  for (int i = 0; i < length(keys); ++i) order[i] = keys[i].second;
  Indices picked =
      select(order, resample_systematic(select(chance, order), n, rng));
  picked.erase(std::unique(picked.begin(), picked.end()), picked.end());
  inner.picked = select(picked, rng.permutation(length(picked)));
  for (const int i : inner.picked) {
    inner.log_density.push_back(
        e.log_aux[i] + log_count +
        std::log(std::min(1.0, n * chance[i]) / length(picked)));
  }
  return inner;
}

}  // namespace radisr
