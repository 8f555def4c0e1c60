#include "follower.h"

#include "../numerics/weights.h"

namespace radisr::calibrate {

namespace {

constexpr int kMostCycles = 20;
constexpr int kLookBack = 3;
constexpr int kMostSettling = 10;
// A patchwork that is this efficient needs no more cycles, and few sweeps.
constexpr double kGood = 0.5;
constexpr int kFewSweeps = 8;
constexpr int kSweeps = 24;
// A cycle that raises the efficiency by this factor is worth another.
constexpr double kBetter = 1.3;
// The modes' own patches keep this share, so that the population can return.
constexpr double kModesShare = 0.06;
constexpr int kDrawsPerChain = 6;
// A draw needs no time to reach its place, and a chain may. So chains count for
// little while the population is growing, and for more once it has settled.
constexpr double kGrowingShare = 0.03;
constexpr double kSettledShare = 0.2;
constexpr int kSettling = 384;
// Enough for the quantiles of a fit.
constexpr double kLeastRefined = 8192;
// A part with less than this share of the mass is not refined.
constexpr double kSlight = 1e-3;

std::vector<Matrix> within(const Partition& parts, int part,
                           const std::vector<Matrix>& samples) {
  std::vector<Matrix> out;
  for (const Matrix& seeds : samples) {
    if (2 * length(parts.split(seeds)[part]) > seeds.rows())
      out.push_back(seeds);
  }
  return out;
}

}  // namespace

Follower::Part::Part(Tempered posterior, Leads leads)
    : posterior_(std::move(posterior)),
      leads_(std::move(leads)),
      size_(512 + 128 * length(posterior_.axes)) {}

// A new mode first finds its own shape, or a sheet that Laplace's approximation
// fits badly would lose its points before it could show its mass.
Sample Follower::Part::settle(const Matrix& seeds, Rng& rng) const {
  const int n = seeds.rows();
  Sample own{seeds, Vector(n, 1.0), Vector(n), Indices(n), Indices(n)};
  for (int i = 0; i < n; ++i) own.island[i] = i % kIslands;
  const Patchwork laplace(posterior_.axes, own, false, posterior_.executor);
  Vector log_jacobian;
  const Matrix v = to_axes(laplace.axes(), seeds);
  from_axes(laplace.axes(), v, &log_jacobian);
  own.log_target = add_scaled(laplace.log_density(v), -1.0, log_jacobian);
  for (int cycle = 0; cycle < kMostSettling && own.u.rows() > 0; ++cycle) {
    const Stirred next = stir(
        posterior_, Patchwork(posterior_.axes, own, false, posterior_.executor),
        own, {kSettling, kFewSweeps, kDrawsPerChain * kSettling, kGrowingShare},
        rng);
    own = next.population.sample(posterior_.power, kSettling, rng);
    if (next.efficiency > 0.1 * kGood && next.settled) break;
  }
  return own;
}

Patchwork Follower::Part::proposal(const Sample& sample, bool grows) const {
  Patchwork out(posterior_.axes, sample, grows, posterior_.executor);
  for (const Matrix& seeds : leads_.modes)
    out.add(seeds, kModesShare / length(leads_.modes));
  out.add(leads_.prior, leads_.prior_share);
  return out;
}

void Follower::Part::follow(const Population& last, double effort, Rng& rng) {
  const double power = posterior_.power;
  sample_ = last.sample(power, 2 * size_, rng);
  // A hotter population may have few points that count at this power.
  const bool lapsed = sample_.u.rows() < kSettling / 4 && !leads_.modes.empty();
  if (lapsed) sample_ = {};
  const std::vector<Matrix>& unmet =
      lapsed && leads_.new_modes.empty() ? leads_.modes : leads_.new_modes;
  for (int k = 0; k < length(unmet); ++k) {
    const Sample own = settle(unmet[k], rng);
    if (own.u.rows() > 0) sample_.join(own, 1.0 / (length(unmet) + k + 1));
  }
  Vector masses;
  double best = 0.0;
  bool rising = false;
  for (int cycle = 0; cycle < kMostCycles && sample_.u.rows() > 0; ++cycle) {
    const Effort own{size_, cycle == 0 ? kFewSweeps : kSweeps,
                     kDrawsPerChain * size_,
                     cycle == 0 || rising ? kGrowingShare : kSettledShare};
    Stirred next =
        stir(posterior_, proposal(sample_, cycle > 0), sample_, own, rng);
    if (next.population.size() == 0) break;
    now_ = std::move(next.population);
    sample_ = now_.sample(power, 2 * size_, rng);
    effort -= own.chains * own.sweeps + own.draws;
    masses.push_back(log_sum_exp(now_.log_weights(power)));
    const double efficiency = next.efficiency / (1.0 - leads_.prior_share);
    efficiency_ = efficiency;
    const bool better = efficiency > kBetter * best;
    best = std::max(best, efficiency);
    rising = cycle > 0 && masses.back() - masses[cycle - 1] >
                              3.0 * std::sqrt(now_.mass_variance(power));
    // Slow growth shows only over several cycles.
    const bool grows = masses.back() - masses[std::max(cycle - kLookBack, 0)] >
                       2.0 * std::sqrt(now_.mass_variance(power));
    if ((efficiency > kGood && next.settled) || (!better && !grows) ||
        effort < 0.0)
      break;
  }
}

void Follower::Part::refine(double error, double effort, Rng& rng) {
  const double draws = kDrawsPerChain * size_;
  const double times = (efficiency_ > kGood ? 1.0 : 2.0) *
                       now_.mass_variance(1.0) / square(error);
  const double sweeps = efficiency_ > kGood ? kFewSweeps : kSweeps;
  const double scale = std::min(times, effort / (draws + sweeps * size_));
  // One that is not wanted precisely is still growing, or will be replaced.
  if (scale < 0.5 && efficiency_ < kGood) return;
  const Effort own{size_, static_cast<int>(sweeps * std::max(scale, 1.0)),
                   static_cast<int>(std::max(draws * scale, kLeastRefined)),
                   efficiency_ > kGood ? kGrowingShare : kSettledShare};
  // Patches that were fitted to the chains' own points would seem to cover them
  // better than they do, and the integral would come out low.
  const Sample fitted = efficiency_ > kGood ? sample_ : sample_.half(0);
  const Sample held = efficiency_ > kGood ? sample_ : sample_.half(1);
  if (fitted.u.rows() == 0 || held.u.rows() == 0) return;
  Population drawn =
      stir(posterior_, proposal(fitted, false), held, own, rng).population;
  if (drawn.size() > 0) now_ = std::move(drawn);
}

Follower::Follower(const Tempered& posterior, const Partition& parts,
                   const Population& last, const Leads& leads, double effort,
                   Rng& rng) {
  const std::vector<Indices> earlier = parts.split(last.u);
  for (int k = 0; k < parts.size(); ++k) {
    Tempered own = posterior;
    own.emulate = [&parts, k, whole = posterior.emulate](const Matrix& u) {
      const Indices rows = parts.split(u)[k];
      if (length(rows) == u.rows()) return whole(u);
      Emulated out{Vector(u.rows(), -kInf), Vector(u.rows())};
      const Emulated inside = rows.empty() ? Emulated() : whole(u.select(rows));
      for (int i = 0; i < length(rows); ++i) {
        out.prior[rows[i]] = inside.prior[i];
        out.likelihood[rows[i]] = inside.likelihood[i];
      }
      return out;
    };
    parts_.emplace_back(
        std::move(own),
        Leads{leads.prior, leads.prior_share, within(parts, k, leads.modes),
              within(parts, k, leads.new_modes)});
    parts_.back().follow(last.select(earlier[k]),
                         effort / std::sqrt(parts.size()), rng);
  }
}

Population Follower::population() const {
  Population out;
  for (const Part& part : parts_) out.join(part.population());
  return out;
}

void Follower::refine(double error, double effort, Rng& rng) {
  Vector masses;
  for (const Part& part : parts_)
    masses.push_back(log_sum_exp(part.population().log_weights(1.0)));
  const Vector shares = normalised(masses);
  for (int k = 0; k < length(parts_); ++k) {
    if (shares[k] > kSlight)
      parts_[k].refine(error / std::sqrt(shares[k]), effort * shares[k], rng);
  }
}

}  // namespace radisr::calibrate
