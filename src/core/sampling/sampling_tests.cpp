// How the model's values put the regions to the test.
#include "../numerics/weights.h"
#include "sampling.h"

namespace radisr::sampling {

namespace {

// Scouts and tests of the tails take at most one place in this many. The tests
// wait until a region is mature, or errs by less than this.
constexpr int kDrawsPerScout = 2;
constexpr double kReadyForTails = 0.5;
// A region counts as grown after this many times the draws that make it mature,
// or if its share is this small.
constexpr int kGrown = 5;
constexpr double kLightShare = 0.1;
// A draw with this log weight under the auxiliary proposal is one that it
// should be led to.
constexpr double kSurprise = 2.5;
// This many draws may correct a region's mass, by this much at most.
constexpr int kConvincing = 5;
constexpr double kMostCorrection = 3.0;
// Probes are chosen among so many points, at most this far below the mean inner
// weight, by their prediction plus so many standard errors. They take at most
// one place in this many.
constexpr int kProbeCandidates = 500;
constexpr double kProbedDepth = 12.0;
constexpr double kOptimism = 2.5;
constexpr int kDrawsPerProbe = 5;

}  // namespace

Request Sampler::test_tails(const InnerSample& inner, int n,
                            const Domain& domain) {
  const Emulation& e = inner.emulation;
  const Vector w = normalised(inner.log_weights());
  Request request;
  for (int r = 0; r < length(regions_); ++r) {
    const Indices rows = e.rows_of(r);
    const bool ready =
        regions_[r].error < kReadyForTails || regions_[r].mature();
    request.add(regions_[r].tails.ask(
        {inner.x.select(rows), select(w, rows), select(e.log_emulated, rows),
         select(e.log_jacobian, rows)},
        ready ? n - request.size() : 0, domain));
  }
  return request;
}

// The points at which the emulator is low, but so unsure that they could hold
// much mass. Draws would come there only by luck.
Request Sampler::probe_doubts(const InnerSample& inner, int n,
                              const Executor& executor) const {
  const Vector log_weights = inner.log_weights();
  const double level =
      inner.log_mass + inner.log_count - std::log(inner.x.rows());
  const Indices rows =
      thinned(which(inner.x.rows(),
                    [&](int i) {
                      const double above = log_weights[i] - level;
                      return above < -1.0 && above > -kProbedDepth;
                    }),
              kProbeCandidates);
  Vector hope = Atlas(regions_).standard_error(inner.emulation, rows, executor);
  for (int k = 0; k < length(hope); ++k) {
    hope[k] = log_weights[rows[k]] - level + kOptimism * hope[k];
  }
  Request request;
  for (const int k : order_decreasing(hope)) {
    if (request.size() >= n || hope[k] < 0.0) break;
    request.add(inner.x.row(rows[k]), kScout);
  }
  return request;
}

// The points of a round of n that are no draws. The `last` has only scouts,
// which can change the verdict: the others teach a round that will not come.
Request Sampler::tests(const InnerSample& inner, int n, bool last,
                       const Context& context, Rng& rng) {
  const int d = context.domain.size();
  // A new region's proposal is too rough to say what it misses.
  int places = n_rounds_ > 1 ? n / kDrawsPerScout : 0;
  // A region that is still growing will reach most of the climbs' places
  // itself.
  const bool grown =
      std::all_of(regions_.begin(), regions_.end(), [&](const Region& r) {
        return (r.error < kReadyForTails && r.tails.n_open() <= d) ||
               r.n_drawn > kGrown * Region::maturity(d) ||
               r.share < kLightShare;
      });
  Request scouts = scouts_.ask(places / 2, grown, context.domain, rng);
  n_scouts_ = scouts.size();
  if (last) places = n_scouts_;
  scouts.add(test_tails(inner, places - n_scouts_, context.domain));
  scouts.add(probe_doubts(inner,
                          std::min(places - scouts.size(), n / kDrawsPerProbe),
                          context.executor));
  return scouts;
}

// What the draws say of each region: its error, its mass, and any mass beyond
// its core.
void Sampler::correct_regions(const Evaluations& seen) {
  const Batch& batch = outer_.last();
  const Matrix x = seen.x.slice(batch.first, batch.first + batch.size());
  const Emulation e = Atlas(regions_, false).locate(x);
  const Vector surprise = add_scaled(batch.values, -1.0, e.log_aux);
  const Vector weights = add_scaled(batch.values, -1.0, batch.log_density);
  const Vector emulated =
      add_scaled(batch.log_emulated, -1.0, batch.log_density);
  for (int r = 0; r < length(regions_); ++r) {
    Region& region = regions_[r];
    const Indices own = e.rows_of(r);
    if (own.empty()) continue;

    // The auxiliary proposal follows the emulator, which is capped by it, so it
    // must be led to any true mass that lies beyond both.
    const int furthest = own[which_max(select(surprise, own))];
    if (surprise[furthest] >
        region.log_mass - std::log(region.share) + kSurprise) {
      region.reach_out(e.v.row(furthest));
    }

    const double found = log_sum_exp(select(weights, own));
    const double expected = log_sum_exp(select(emulated, own));
    const double unit = std::max(found, expected) - std::log(length(own));
    if (unit == -kInf) continue;
    double squares = 0.0;
    for (const int i : own) {
      squares +=
          square(std::exp(weights[i] - unit) - std::exp(emulated[i] - unit));
    }
    const double error = std::sqrt(squares / length(own));
    region.error = region.error == kInf ? error : 0.5 * (region.error + error);
    // The next cap is set from this mass, so the model has the last word on it.
    if (std::isfinite(found - expected) && length(own) >= kConvincing) {
      region.log_mass += std::max(found - expected, -kMostCorrection);
    }
    region.end_trial(batch.test_draws(own, seen));
  }
}

void Sampler::tell(const Context& context) {
  outer_.close(context.seen);
  correct_regions(context.seen);
  const int first = outer_.last().first + outer_.last().size();
  const double tolerance = outer_.last().tolerance();
  auto at = context.seen.values.begin() + first + n_scouts_;
  for (Region& region : regions_) {
    const int n = region.tails.n_asked();
    region.tails.tell(Vector(at, at + n), tolerance);
    at += n;
  }
  const std::vector<Summit> shelves = scouts_.tell(
      context.seen, first, Atlas(regions_, false), log_mass(), context.domain);
  // One region at a time, since it may well cover the others' mass too.
  Vector masses;
  for (const Summit& shelf : shelves) masses.push_back(shelf.log_mass());
  for (int k = 0; k < length(shelves); ++k) {
    if (k == which_max(masses)) {
      add_region(shelves[k], context);
    } else {
      scouts_.visit(shelves[k]);
    }
  }
}

}  // namespace radisr::sampling
