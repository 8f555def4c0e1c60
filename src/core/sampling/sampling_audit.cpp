// The answer must account for every run, whoever made it. One that has real
// density where no draw would go is mass, until checks show otherwise.
#include <stdexcept>

#include "../ablation.h"
#include "../numerics/weights.h"
#include "sampling.h"

namespace radisr::sampling {

namespace {

// A run has real density down to this far below the level that this share of
// the posterior falls under.
constexpr double kHigh = 2.0;
constexpr double kLowShare = 0.05;
// The emulator may exceed the auxiliary proposal by about this log at most.
constexpr double kUnreached = 5.3;
// So many separate places are looked into at a time.
constexpr int kMostAudited = 3;
// A run is a surprise if the emulator falls short by this many times what a
// test of a tail allows.
constexpr double kShortfall = 2.0;
// A run is covered if the emulator foretells it to this, and a draw there would
// have at most this log weight under the auxiliary proposal.
constexpr double kForetold = 1.0;
constexpr double kWellReached = 3.0;
// So many draws for each axis, and one more, give a covariance of their own.
constexpr int kLostPerAxis = 4;

Mode normal_of(const Evaluations& seen, const Indices& rows) {
  const Moments moments =
      weighted_moments(seen.x.select(rows), Vector(rows.size(), 1.0));
  return {moments.mean, max_of(select(seen.values, rows)),
          safe_root(moments.covariance)};
}

}  // namespace

// The runs from `first` on that are high enough to stand for real mass.
Indices Sampler::high_runs(const Evaluations& seen, int first) const {
  const Estimate so_far = outer_.estimate();
  if (so_far.draws.empty()) return {};
  const Vector values = select(seen.values, so_far.draws);
  const Vector weights = normalised(so_far.log_weights);
  double level = -kInf;
  double above = 0.0;
  for (const int k : order_decreasing(values)) {
    if (above > 1.0 - kLowShare) break;
    above += weights[k];
    level = values[k];
  }
  return which(seen.size(), [&](int i) {
    return i >= first && seen.roles[i] != kDifference &&
           seen.values[i] > level - kHigh;
  });
}

bool Sampler::underrates(int n, const Context& context) const {
  const Indices rows = high_runs(context.seen, context.seen.size() - n);
  if (rows.empty() || !outer_.closed()) return false;
  const Emulation e =
      Piecewise(outer_.last().proposal.regions)
          .evaluate(context.seen.x.select(rows), context.executor);
  return max_of(add_scaled(select(context.seen.values, rows), -1.0,
                           e.log_emulated)) >
             kShortfall * outer_.last().tolerance() &&
         enabled("underrated_runs");
}

bool Sampler::covers(const Vector& x, double value,
                     const Context& context) const {
  if (!outer_.closed() || !(network_share() > 0.0)) return false;
  const Batch& last = outer_.last();
  const Emulation e = Piecewise(last.proposal.regions)
                          .evaluate(Matrix(1, length(x), x), context.executor);
  return last.proposal.regions[e.owner[0]].left_to_network() &&
         std::abs(e.log_emulated[0] - value) < kForetold &&
         value - e.log_aux[0] < last.log_mass + kWellReached;
}

// The normal around a region that is just wide enough to have the run in its
// bulk.
Mode Sampler::shoulder(int region, int row, const Context& context) const {
  const Domain& domain = context.domain;
  const int d = domain.size();
  const Frame frame =
      regions_[region].chart.back(regions_[region].frame, domain);
  const Mode own{frame.centre, context.seen.values[row] + 0.5 * d, frame.root};
  const double radius = own.squared_distance(context.seen.x.row(row), domain);
  return widened(own, std::sqrt(std::max(radius / d, 1.0)), domain);
}

// The runs that stand for real mass and that the proposal does not reach, the
// furthest from it first. A low one does if it fell at random, as a climb's
// steps do not, and its shoulder is that broad.
Indices Sampler::unreached(const Context& context) const {
  const Evaluations& seen = context.seen;
  const Indices high = high_runs(seen, 0);
  if (high.empty()) return {};
  const auto is_high = [&](int i) {
    return std::binary_search(high.begin(), high.end(), i);
  };
  const Indices rows = which(seen.size(), [&](int i) {
    return is_high(i) || seen.roles[i] == kDraw || seen.roles[i] == kCheck;
  });
  const Emulation e = Piecewise(regions_, false).locate(seen.x.select(rows));
  const Vector weights = add_scaled(select(seen.values, rows), -1.0, e.log_aux);
  const double log_z = log_mass();
  // A region that has collapsed has no shoulder, and reaches nothing.
  const auto is_broad = [&](int k) {
    try {
      return shoulder(e.owner[k], rows[k], context).log_mass() > log_z - kHigh;
    } catch (const std::range_error&) {
      return true;
    }
  };
  Indices out;
  for (const int k : order_decreasing(weights)) {
    if (!(weights[k] > log_z + kUnreached)) break;
    if ((is_high(rows[k]) || is_broad(k)) && enabled("audit"))
      out.push_back(rows[k]);
  }
  return out;
}

bool Sampler::audited(int row) const {
  return std::count(audited_.begin(), audited_.end(), row) > 0;
}

// A run does not say how far its mass extends. That may be a mode's that was
// lost, or as its region's but elsewhere, or a shoulder around its region.
void Sampler::audit(const std::vector<Mode>& modes, const Context& context) {
  const Domain& domain = context.domain;
  const int d = domain.size();
  if (!outer_.empty()) {
    Rng rng(context.seed + 1, n_rounds_);
    shells_.sift(Piecewise(regions_, false), log_mass(), domain, rng);
  }
  // A run that the proposal has come to reach well may be lost again.
  const Vector weights = add_scaled(select(context.seen.values, audited_), -1.0,
                                    Piecewise(regions_, false)
                                        .locate(context.seen.x.select(audited_))
                                        .log_aux);
  audited_ = select(audited_, which(length(audited_), [&](int k) {
                      return weights[k] > log_mass() + kWellReached ||
                             !enabled("renewed_audits");
                    }));
  const Indices rows = unreached(context);
  // A false peak can lead a region away from mass that it once drew from.
  const Indices lost =
      select(rows, which(length(rows), [&](int k) {
               return context.seen.roles[rows[k]] == kDraw && !audited(rows[k]);
             }));
  if (length(lost) > kLostPerAxis * (d + 1) && enabled("region_recovery")) {
    add_region(normal_of(context.seen, lost), context);
  }
  std::vector<Mode> places;
  for (const int i : rows) {
    const Vector x = context.seen.x.row(i);
    const auto holds = [&](const Mode& other) {
      return other.squared_distance(x, domain) < 2.0 * bulk_depth(d);
    };
    if (length(places) == kMostAudited) break;
    if (audited(i) || std::any_of(places.begin(), places.end(), holds))
      continue;
    const auto mode = std::find_if(modes.begin(), modes.end(), holds);
    const int owner =
        Piecewise(regions_, false).locate(Matrix(1, d, x)).owner[0];
    const Mode wide = shoulder(owner, i, context);
    const Region& region = regions_[owner];
    places.push_back(mode != modes.end()
                         ? *mode
                         : Mode{x, wide.value,
                                region.chart.back(region.frame, domain).root});
    shells_.follow_up(places.back());
    shells_.follow_up(wide);
  }
  // A run at the edge of the proposal's reach comes and goes with each refit.
  for (const int i : rows) {
    if (!audited(i)) audited_.push_back(i);
  }
}

}  // namespace radisr::sampling
