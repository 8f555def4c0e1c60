// The rounds of the sampling stage.
#include "sampling.h"

#include "../ablation.h"
#include "../numerics/weights.h"
#include "../rules/rule.h"

namespace radisr::sampling {

namespace {

// A batch has this many draws, so many more for each axis and for each region,
// or this share of the draws so far: the refits then cost a fixed multiple of
// the last one.
constexpr int kLeastBatch = 10;
constexpr int kBatchPerAxis = 2;
constexpr int kBatchPerRegion = 4;
constexpr double kBatchGrowth = 0.14;
// A network's batches are longer, as it explores.
constexpr int kForExploring = 10;

// Auxiliary points: the least, more for each axis and each draw, and the most.
constexpr int kLeastAux = 3000;
constexpr int kAuxPerAxis = 300;
constexpr int kAuxPerDraw = 60;
constexpr int kMostAux = 50000;
// A network is cheap, and its sheets take more points to cover.
constexpr int kAuxForNetwork = 4000;
// The auxiliary proposal is refitted, at most this often in a round, while its
// efficiency is below this and is still rising by this factor.
constexpr int kMostPasses = 3;
constexpr double kSettled = 0.3;
constexpr double kRising = 1.25;
// The points that a logit part is fitted to.
constexpr int kLogitPoints = 800;
// A short budget still has this many batches.
constexpr int kFewestBatches = 4;

// A step along a log is a factor, so draws stay near the values at which the
// model has had mass: further out, solvers break. The box grows with the nodes.
Box reach(const Evaluations& seen, const Domain& domain) {
  constexpr double kBeyondBulk = 15.0;
  const int d = domain.size();
  const double floor = max_of(seen.values) - bulk_depth(d) - kBeyondBulk;
  Box box;
  for (int j = 0; j < d; ++j) {
    const bool limited = domain.open_log(j) && enabled("limited_logs");
    double lower = limited ? kInf : domain.lower(j);
    double upper = limited ? -kInf : domain.upper(j);
    for (int i = 0; limited && i < seen.size(); ++i) {
      if (!(seen.values[i] > floor)) continue;
      lower = std::min(lower, seen.x(i, j) - 2.0 * domain.width(j, 0.0));
      upper = std::max(upper, seen.x(i, j) + domain.width(j, 0.0));
    }
    box.lower.push_back(lower);
    box.upper.push_back(upper);
  }
  return box;
}

// Whether one point has so much of a variance that the sd is mostly chance.
bool rests_on_one_point(const InnerSample& inner, const Domain& domain) {
  constexpr double kMostShare = 0.15;
  if (inner.log_mass == -kInf) return false;
  const Vector weights = normalised(inner.log_weights());
  for (int j = 0; j < domain.size(); ++j) {
    Vector parts = user_scores(inner.x, weights, j, domain);
    for (int i = 0; i < length(parts); ++i) parts[i] *= parts[i] * weights[i];
    if (max_of(parts) > kMostShare * sum(parts)) return true;
  }
  return false;
}

}  // namespace

int Sampler::batch_size(int left, int width, int d) const {
  int n = kLeastBatch + kBatchPerAxis * d + kBatchPerRegion * length(regions_);
  if (network_share() > kServed) n += kForExploring;
  n = std::max(n, static_cast<int>(kBatchGrowth * n_drawn_));
  n = std::min(n, std::max(kLeastBatch, (n_drawn_ + left) / kFewestBatches));
  if (width > 0) {
    n = width * std::max(1, (n + width / 2) / width);
  } else if (2 * left < 3 * n) {
    n = left;  // No stub is left over.
  }
  return std::min(n, left);
}

void Sampler::adapt(const InnerSample& inner, const Context& context,
                    Rng& rng) {
  const Emulation& e = inner.emulation;
  const std::uint64_t seed = rng.bits();
  context.executor.run(length(regions_), [&](int r) {
    Rng own(seed, r);
    const Indices rows = e.rows_of(r);
    Vector sharp;
    Vector flat;
    for (const int i : rows) {
      sharp.push_back(e.log_emulated[i] - e.log_aux[i]);
      flat.push_back(e.log_flat(i) - e.log_aux[i]);
    }
    regions_[r].adapt(e.v.select(rows), sharp, flat, own);
    if (max_of(flat) == -kInf) return;
    Region& region = regions_[r];
    const Cloud cloud =
        thin(inner.x.select(rows), normalised(flat), kLogitPoints, own);
    Vector log_jacobian;
    const Matrix v = region.chart.forward(cloud.x, log_jacobian);
    region.logit.adapt(
        cloud.x, cloud.weights,
        add_scaled(region.auxiliary().log_density(v), 1.0, log_jacobian),
        context.domain);
  });
}

InnerSample Sampler::settle(int n_aux, const Context& context, Rng& rng) {
  const Box box = reach(context.seen, context.domain);
  double before = 0.0;
  for (int pass = 1;; ++pass) {
    InnerSample inner =
        sample_inner(regions_, box, n_aux, rng, context.executor);
    if (inner.log_mass == -kInf || pass == kMostPasses) return inner;
    const double efficiency =
        effective_size(inner.log_weights()) / inner.x.rows();
    if (efficiency > kSettled || efficiency < kRising * before ||
        !enabled("inner_adaptation"))
      return inner;
    before = efficiency;
    adapt(inner, context, rng);
  }
}

Request Sampler::ask(int left, int width, const Context& context) {
  const int d = context.domain.size();
  Rng rng(context.seed, ++n_rounds_);
  share_out();
  refit(context);
  const int n = batch_size(left, width, d);
  const int least_aux = kLeastAux + kAuxPerAxis * d +
                        (network_share() > kServed ? kAuxForNetwork : 0);
  const InnerSample inner =
      settle(std::clamp(kAuxPerDraw * n, least_aux, std::max(kMostAux, 2 * n)),
             context, rng);
  if (inner.x.rows() == 0) return {};
  regions_ = inner.proposal.regions;

  const Request single = checks(inner, n, n == left, context, rng);
  const Picks picks = pick(inner, n - single.size(), rng);
  Request request;
  for (const int i : picks.rows) {
    request.add(inner.x.row(i), kDraw);
    ++regions_[inner.emulation.owner[i]].n_drawn;
  }
  n_drawn_ += request.size();
  request.add(single);
  adapt(inner, context, rng);
  outer_.open(inner, picks, context.seen.size(), rng, context.executor);
  return request;
}

Indices Sampler::passed_over(const Record& rule, const Context& context) const {
  if (rule["kind"].text() == "all") return {};
  const Evaluations& seen = context.seen;
  const Batch& batch = outer_.last();
  const int end = batch.first + batch.size();
  const auto nodes = [&] {
    return seen.x.select(which(
        batch.first, [&](int i) { return seen.roles[i] != kPassedOver; }));
  };
  Rng rng(~context.seed, n_rounds_);
  const Indices kept = choose_nodes(
      rule, *open_piecewise(save_piecewise(batch.proposal.regions)), nodes,
      seen.x.slice(batch.first, end), batch.values, max_of(seen.values), rng,
      context.executor);
  return which(end, [&](int i) {
    return i >= batch.first &&
           !std::binary_search(kept.begin(), kept.end(), i - batch.first);
  });
}

Record Sampler::finish(int n, const Context& context) {
  // No draw depends on this emulator, so its cap need only stop wild
  // extrapolation.
  constexpr double kLooserCap = 3.0;
  constexpr int kAuxPerDetail = 4;
  constexpr int kMostTimes = 4;
  constexpr double kMostUntested = 1.0;
  Rng rng(context.seed, n_rounds_ + 1);
  share_out();
  // No batch is left to test a new chart.
  for (Region& region : regions_) {
    if (region.mature()) region.charted_at = context.seen.size();
  }
  refit(context);
  Record out;
  if (n > 0) {
    InnerSample inner = settle(kAuxPerDetail * n, context, rng);
    // The proposal learns of a tail that it was thin in, and draws more.
    for (int times = 2;
         times <= kMostTimes && rests_on_one_point(inner, context.domain) &&
         enabled("tail_redraws");
         times *= 2) {
      adapt(inner, context, rng);
      inner = settle(times * kAuxPerDetail * n, context, rng);
    }
    if (inner.log_mass > -kInf) {
      // No draw has tested the refit, so it may add only so much anywhere.
      const Vector tested = Piecewise(outer_.last().proposal.regions)
                                .evaluate(inner.x, context.executor)
                                .log_emulated;
      for (int i = 0; i < length(tested); ++i) {
        double& value = inner.emulation.log_emulated[i];
        value = std::min(value, tested[i] + kMostUntested);
      }
      regions_ = inner.proposal.regions;
      const Picks picks = pick(inner, n, rng);
      out.set("points", inner.x.select(picks.rows))
          .set("all_points", inner.x)
          .set("all_log_weights", inner.log_weights())
          .set("log_mass", log_sum_exp(inner.log_weights()) - inner.log_count)
          .set("log_weights",
               add_scaled(select(inner.emulation.log_emulated, picks.rows),
                          -1.0, picks.log_density));
    }
  }
  for (Region& region : regions_) region.log_cap += kLooserCap;
  return out.set("emulator", save_piecewise(regions_));
}

}  // namespace radisr::sampling
