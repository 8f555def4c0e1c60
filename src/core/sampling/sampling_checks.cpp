// The runs of a round that are no draws, and what a round's values say of the
// regions.
#include "../ablation.h"
#include "../numerics/weights.h"
#include "exploration.h"
#include "sampling.h"

namespace radisr::sampling {

namespace {

// Checks of shells and tails take at most this share of a round, and shells
// half of that. Tails wait until a region is mature, or errs by less than this.
constexpr double kMostChecked = 0.5;
constexpr double kReadyForTails = 0.5;
// Exploration takes as large a share as the emulator's error, within the first
// two figures: a poor emulator's draws count for little. The draws keep the
// last.
constexpr double kLeastExplored = 0.25;
constexpr double kMostExplored = 0.5;
constexpr double kLeastDrawn = 0.25;

}  // namespace

Request Sampler::check_tails(const InnerSample& inner, int n,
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

// For a round of n. The `last` has only shells, which can change the verdict:
// the others teach a round that will not come.
Request Sampler::checks(const InnerSample& inner, int n, bool last,
                        const Context& context, Rng& rng) {
  // A new region's proposal is too rough to say what it misses.
  const int places = n_rounds_ > 1 ? static_cast<int>(kMostChecked * n) : 0;
  Request request = shells_.ask(places / 2, context.domain, rng);
  request.add(
      check_tails(inner, last ? 0 : places - request.size(), context.domain));
  if (last || !(network_share() > kServed) || !enabled("exploration"))
    return request;
  const double share = std::clamp(outer_.estimate().emulator_error,
                                  kLeastExplored, kMostExplored);
  const double wanted = std::min(share * network_share() * n,
                                 (1.0 - kLeastDrawn) * n - request.size());
  request.add(explore(*make_emulator(network_), inner, static_cast<int>(wanted),
                      context.seen, context.domain, rng, context.executor));
  return request;
}

// What the draws say of each region's error.
void Sampler::read_draws(const Evaluations& seen) {
  const Batch& batch = outer_.last();
  const Emulation e = Piecewise(regions_, false).locate(batch.points(seen));
  const Vector weights = add_scaled(batch.values, -1.0, batch.log_density);
  const Vector emulated =
      add_scaled(batch.log_emulated, -1.0, batch.log_density);
  for (int r = 0; r < length(regions_); ++r) {
    Region& region = regions_[r];
    const Indices own = e.rows_of(r);
    if (own.empty()) continue;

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
  }
}

void Sampler::tell(const Context& context) {
  outer_.close(context.seen);
  read_draws(context.seen);
  const int first = outer_.last().first + outer_.last().size();
  const double tolerance = outer_.last().tolerance();
  auto at = context.seen.values.begin() + first + shells_.n_asked();
  for (Region& region : regions_) {
    const int n = region.tails.n_asked();
    region.tails.tell(Vector(at, at + n), tolerance);
    at += n;
  }
  const std::vector<Mode> found =
      shells_.tell(context.seen, first, Piecewise(regions_, false), log_mass(),
                   context.domain);
  // One region at a time, since it may well cover the others' mass too.
  Vector masses;
  for (const Mode& mass : found) masses.push_back(mass.log_mass());
  for (int k = 0; k < length(found); ++k) {
    if (k == which_max(masses)) {
      add_region(found[k], context);
    } else {
      shells_.add(found[k]);
    }
  }
}

}  // namespace radisr::sampling
