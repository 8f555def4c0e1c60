#include "inner_sampler.h"

#include "../ablation.h"
#include "../numerics/weights.h"

namespace radisr::calibrate {

namespace {

constexpr int kMostCycles = 20;
// Slow growth shows only over several cycles. While it lasts, a population may
// take this many times its effort.
constexpr int kLookBack = 3;
constexpr double kOvertime = 4.0;
// A proposal that is this efficient needs no more cycles. One that stays under
// the second for so many cycles needs a flow.
constexpr double kGood = 0.45;
constexpr double kPoor = 0.2;
constexpr int kBeforeFlow = 3;
// A cycle that raises the efficiency by this factor is worth another.
constexpr double kBetter = 1.3;
// The modes' own components keep this share, so that the population can return.
constexpr double kModesShare = 0.06;
constexpr int kSweeps = 8;
// A flow learns from the draws, so it wants more of them.
constexpr int kDrawsPerChain = 6;
constexpr int kDrawsForFlow = 16;
// A population with fewer points that count begins again from the modes.
constexpr int kLeastSample = 96;
// Enough for the quantiles of a fit.
constexpr double kLeastRefined = 8192;
// A part with less than this share of the mass is not refined.
constexpr double kSlight = 1e-3;

std::vector<Matrix> within(const Partition& parts, int part,
                           const std::vector<Matrix>& samples) {
  std::vector<Matrix> out;
  for (const Matrix& points : samples) {
    if (2 * length(parts.split(points)[part]) > points.rows())
      out.push_back(points);
  }
  return out;
}

}  // namespace

InnerSampler::Part::Part(Tempered posterior, Seeds seeds, Flow flow)
    : posterior_(std::move(posterior)),
      seeds_(std::move(seeds)),
      flow_(std::move(flow)),
      size_(512 + 128 * length(posterior_.axes)) {}

// Draws from Laplace's approximation at a mode, with about their density.
Sample InnerSampler::Part::as_sample(const Matrix& points) const {
  const int n = points.rows();
  Sample own{points, Vector(n, 1.0), Vector(n), Indices(n), Indices(n)};
  for (int i = 0; i < n; ++i) own.island[i] = i % kIslands;
  const Proposal laplace(posterior_.axes, own, false, {}, posterior_.executor);
  Vector log_jacobian;
  const Matrix v = to_axes(laplace.axes(), points);
  from_axes(laplace.axes(), v, &log_jacobian);
  own.log_target = add_scaled(laplace.log_density(v), -1.0, log_jacobian);
  return own;
}

Proposal InnerSampler::Part::proposal(bool splits) const {
  Proposal out(posterior_.axes, sample_, splits, flow_, posterior_.executor);
  for (const Matrix& points : seeds_.modes)
    out.add(points, kModesShare / length(seeds_.modes));
  out.add(seeds_.prior, seeds_.prior_share);
  return out;
}

void InnerSampler::Part::train_flow(Rng& rng) {
  const Sample some = now_.sample(posterior_.power, kDrawsForFlow * size_, rng);
  if (!flow_.empty() &&
      !flow_.suits(to_axes(flow_.axes(), some.u), some.weights))
    flow_ = {};
  if (flow_.empty()) {
    // A flow knows the bounds, so it needs no probit.
    Axes axes = proposal(false).axes();
    for (Axis& axis : axes) axis.probit = false;
    flow_ = Flow(axes, to_axes(axes, some.u), some.weights, rng);
  }
  flow_.train(to_axes(flow_.axes(), some.u), some.weights, rng,
              posterior_.executor);
}

Effort InnerSampler::Part::usual_effort() const {
  return {size_, kSweeps,
          (flow_.empty() ? kDrawsPerChain : kDrawsForFlow) * size_};
}

void InnerSampler::Part::follow(const Population& last, Budget budget,
                                Rng& rng) {
  const double power = posterior_.power;
  sample_ = last.sample(power, 2 * size_, rng);
  // A hotter population may have few points that count at this power.
  const bool lapsed = sample_.u.rows() < kLeastSample && !seeds_.modes.empty();
  if (lapsed) sample_ = {};
  const std::vector<Matrix>& unmet =
      lapsed && seeds_.new_modes.empty() ? seeds_.modes : seeds_.new_modes;
  for (int k = 0; k < length(unmet); ++k)
    sample_.join(as_sample(unmet[k]), 1.0 / (length(unmet) + k + 1));
  Vector masses;
  double best = 0.0;
  double spent = 0.0;
  for (int cycle = 0; cycle < kMostCycles && sample_.u.rows() > 0; ++cycle) {
    if (flow_.empty() ? cycle >= kBeforeFlow && best < kPoor && enabled("flow")
                      : cycle > 0)
      train_flow(rng);
    const Effort own = usual_effort();
    Bridged next =
        bridge_sample(posterior_, proposal(cycle > 0), sample_, own, rng);
    if (next.population.size() == 0) break;
    now_ = std::move(next.population);
    sample_ = now_.sample(power, 2 * size_, rng);
    // Training a flow costs about as much as its draws do.
    spent += own.chains * own.sweeps + own.draws * (flow_.empty() ? 1.0 : 2.0);
    masses.push_back(log_sum_exp(now_.log_weights(power)));
    const double efficiency = next.efficiency / (1.0 - seeds_.prior_share);
    const bool better = efficiency > kBetter * best;
    best = std::max(best, efficiency);
    const int back = std::min(cycle, kLookBack);
    const double rise = masses.back() - masses[cycle - back];
    const bool grows =
        rise > std::max(budget.error * back / kLookBack,
                        2.0 * std::sqrt(now_.mass_variance(power)));
    growth_ = grows ? rise : 0.0;
    if (efficiency > kGood && next.settled) {
      growth_ = 0.0;
      break;
    }
    // Components that fit poorly can hide growth, which only a flow would show.
    if (cycle == 0 || (cycle < kBeforeFlow && flow_.empty() && best < kPoor))
      continue;
    if (grows ? cycle >= kLookBack && spent > kOvertime * budget.effort
              : !better || spent > budget.effort)
      break;
  }
}

void InnerSampler::Part::refine(double error, double effort, Rng& rng) {
  Effort own = usual_effort();
  const double scale = std::min(now_.mass_variance(1.0) / square(error),
                                effort / (own.draws + own.sweeps * own.chains));
  if (scale < 1.0 && own.draws >= kLeastRefined) return;
  if (!flow_.empty()) train_flow(rng);
  own.sweeps = static_cast<int>(own.sweeps * std::max(scale, 1.0));
  own.draws = static_cast<int>(std::max(own.draws * scale, kLeastRefined));
  Population drawn =
      bridge_sample(posterior_, proposal(false), sample_, own, rng).population;
  if (drawn.size() > 0) now_ = std::move(drawn);
}

InnerSampler::InnerSampler(const Tempered& posterior, const Partition& parts,
                           const Population& last,
                           const std::vector<Flow>& flows, const Seeds& seeds,
                           Budget budget, Rng& rng) {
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
    Flow flow;
    for (const Flow& other : flows) {
      if (length(other.axes()) == length(posterior.axes) &&
          !parts.split(one_row(other.middle()))[k].empty())
        flow = other;
    }
    parts_.emplace_back(
        std::move(own),
        Seeds{seeds.prior, seeds.prior_share, within(parts, k, seeds.modes),
              within(parts, k, seeds.new_modes)},
        std::move(flow));
    parts_.back().follow(
        last.select(earlier[k]),
        {budget.error, budget.effort / std::sqrt(parts.size())}, rng);
  }
}

Population InnerSampler::population() const {
  Population out;
  for (const Part& part : parts_) out.join(part.population());
  return out;
}

double InnerSampler::growth() const {
  Vector growths;
  for (const Part& part : parts_) growths.push_back(part.growth());
  return dot(shares(), growths);
}

std::vector<Flow> InnerSampler::flows() const {
  std::vector<Flow> out;
  for (const Part& part : parts_) {
    if (!part.flow().empty()) out.push_back(part.flow());
  }
  return out;
}

Vector InnerSampler::shares() const {
  Vector masses;
  for (const Part& part : parts_)
    masses.push_back(log_sum_exp(part.population().log_weights(1.0)));
  return normalised(masses);
}

void InnerSampler::refine(double error, double effort, Rng& rng) {
  const Vector shares = this->shares();
  for (int k = 0; k < length(parts_); ++k) {
    if (shares[k] > kSlight)
      parts_[k].refine(error / std::sqrt(shares[k]), effort * shares[k], rng);
  }
}

}  // namespace radisr::calibrate
