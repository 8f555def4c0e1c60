// The rounds of the sampling stage.
#include "sampling.h"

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

// Auxiliary points: the least, more for each axis and each draw, and the most.
constexpr int kLeastAux = 3000;
constexpr int kAuxPerAxis = 300;
constexpr int kAuxPerDraw = 60;
constexpr int kMostAux = 50000;
// The variance of the emulator's integral that is small enough in any case.
constexpr double kInnerVariance = 1e-4;
constexpr double kWorthRedrawing = 2.0;
// The auxiliary proposal is refitted, at most this often in a round, while its
// efficiency is below this and is still rising by this factor.
constexpr int kMostPasses = 3;
constexpr double kSettled = 0.3;
constexpr double kRising = 1.25;
constexpr int kAnchorPoints = 800;

// A step along a log is a factor, so draws stay near the values at which the
// model has had mass: further out, solvers break. The box grows with the nodes.
Box reach(const Evaluations& seen, const Domain& domain) {
  constexpr double kBeyondBulk = 15.0;
  const int d = domain.size();
  const double floor = max_of(seen.values) - bulk_depth(d) - kBeyondBulk;
  Box box;
  for (int j = 0; j < d; ++j) {
    const bool limited = domain.open_log(j);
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

// How much more a point counts in a variance than one in a normal's tail does.
Vector log_leverage(const InnerSample& inner, const Domain& domain) {
  constexpr double kUsualTail = 3.0;  // In sd.
  constexpr double kMostLeverage = 4.0;
  const Vector weights = normalised(inner.log_weights());
  Vector out(weights.size());
  for (int j = 0; j < domain.size(); ++j) {
    const Vector z = user_scores(inner.x, weights, j, domain);
    for (int i = 0; i < length(z); ++i) {
      out[i] = std::clamp(std::log(square(z[i] / kUsualTail)), out[i],
                          kMostLeverage);
    }
  }
  return out;
}

}  // namespace

int Sampler::batch_size(int left, int width, int d) const {
  int n = std::max(
      kLeastBatch + kBatchPerAxis * d + kBatchPerRegion * length(regions_),
      static_cast<int>(kBatchGrowth * n_drawn_));
  // A short budget still gets a few refits, and no stub is left of any.
  n = std::min(n, std::max(kLeastBatch, (n_drawn_ + left) / 4));
  if (width > 0) {
    n = width * std::max(1, (n + width / 2) / width);
  } else if (2 * left < 3 * n) {
    n = left;
  }
  return std::min(n, left);
}

void Sampler::adapt(const InnerSample& inner, const Context& context,
                    Rng& rng) {
  constexpr double kWeightless = 1e-12;
  const Emulation& e = inner.emulation;
  const Estimate so_far = outer_.estimate();
  const Vector weights = normalised(so_far.log_weights);
  const Emulation drawn =
      Atlas(regions_, false).locate(context.seen.x.select(so_far.draws));
  const std::uint64_t seed = rng.bits();
  context.executor.run(length(regions_), [&](int r) {
    Rng own(seed, r);
    const Indices held = which(drawn.size(), [&](int i) {
      return drawn.owner[i] == r && weights[i] > kWeightless;
    });
    Cloud anchor;
    if (!held.empty()) {
      anchor =
          thin(drawn.v.select(held), select(weights, held), kAnchorPoints, own);
    }
    const Indices rows = e.rows_of(r);
    Vector sharp;
    Vector flat;
    for (const int i : rows) {
      sharp.push_back(e.log_emulated[i] - e.log_aux[i]);
      flat.push_back(e.log_flat(i) - e.log_aux[i]);
    }
    regions_[r].adapt(e.v.select(rows), sharp, flat, anchor, own);
    if (max_of(flat) == -kInf) return;
    Region& region = regions_[r];
    const Cloud cloud =
        thin(inner.x.select(rows), normalised(flat), kAnchorPoints, own);
    Vector log_jacobian;
    const Matrix v = region.chart.forward(cloud.x, log_jacobian);
    region.wall.adapt(
        cloud.x, cloud.weights,
        add_scaled(region.auxiliary().log_density(v), 1.0, log_jacobian),
        context.domain);
  });
}

InnerSample Sampler::settle(int n_aux, const Context& context, Rng& rng) {
  const Box box = reach(context.seen, context.domain);
  double before = 0.0;
  for (int pass = 1;; ++pass) {
    InnerSample inner = sample_inner(regions_, outer_.tested(), box, n_aux, rng,
                                     context.executor);
    if (inner.log_mass == -kInf || pass == kMostPasses) return inner;
    const double efficiency =
        effective_size(inner.log_weights()) / inner.x.rows();
    if (efficiency > kSettled || efficiency < kRising * before) return inner;
    before = efficiency;
    adapt(inner, context, rng);
  }
}

Request Sampler::ask(int left, int width, const Context& context) {
  const int d = context.domain.size();
  Rng rng(context.seed, ++n_rounds_);
  share_out();
  regroup(context.domain, rng);
  share_out();
  refit(context);
  const int n = batch_size(left, width, d);
  const int n_aux = std::clamp(kAuxPerDraw * n, kLeastAux + kAuxPerAxis * d,
                               std::max(kMostAux, 2 * n));
  InnerSample inner = settle(n_aux, context, rng);
  // Auxiliary points are free, so their error should be the lesser.
  const double excess =
      inner.mass_variance /
      std::max(square(outer_.estimate().emulator_error) / n, kInnerVariance);
  if (excess > kWorthRedrawing && n_aux < kMostAux / 2) {
    inner = sample_inner(
        regions_, outer_.tested(), reach(context.seen, context.domain),
        static_cast<int>(std::min<double>(excess * n_aux, kMostAux)), rng,
        context.executor);
  }
  if (inner.x.rows() == 0) return {};
  regions_ = inner.proposal.regions;

  const Request scouts = tests(inner, n, n == left, context, rng);
  const Picks picks = pick(inner, n - scouts.size(), rng);
  Request request;
  for (const int i : picks.rows) {
    request.add(inner.x.row(i), kDraw);
    ++regions_[inner.emulation.owner[i]].n_drawn;
  }
  n_drawn_ += request.size();
  request.add(scouts);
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
  const Indices kept =
      choose_nodes(rule, *open_atlas(save_atlas(batch.proposal.regions)), nodes,
                   seen.x.slice(batch.first, end), batch.values,
                   max_of(seen.values), rng, context.executor);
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
  constexpr double kMostUntested = 1.0;
  Rng rng(context.seed, n_rounds_ + 1);
  share_out();
  // No batch is left to put a new chart on trial.
  for (Region& region : regions_) {
    if (region.mature()) {
      region.charted_at = region.challenged_at = context.seen.size();
    }
  }
  refit(context);
  Record out;
  if (n > 0) {
    InnerSample inner = settle(kAuxPerDetail * n, context, rng);
    if (inner.log_mass > -kInf) {
      // No draw has tested the refit, so it may add only so much anywhere.
      const Vector tested = Atlas(outer_.last().proposal.regions)
                                .evaluate(inner.x, context.executor)
                                .log_emulated;
      for (int i = 0; i < length(tested); ++i) {
        double& value = inner.emulation.log_emulated[i];
        value = std::min(value, tested[i] + kMostUntested);
      }
      regions_ = inner.proposal.regions;
      const Picks picks =
          pick(inner, n, rng, log_leverage(inner, context.domain));
      out.set("points", inner.x.select(picks.rows))
          .set("all_points", inner.x)
          .set("all_log_weights", inner.log_weights())
          .set("log_mass", log_sum_exp(inner.log_weights()) - inner.log_count)
          .set("log_weights",
               add_scaled(select(inner.emulation.log_emulated, picks.rows),
                          -1.0, picks.log_density));
    }
  }
  for (Region& region : regions_) {
    region.log_cap += kLooserCap;
    region.former.clear();
  }
  return out.set("emulator", save_atlas(regions_));
}

}  // namespace radisr::sampling
