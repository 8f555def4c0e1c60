#include "sampling.h"

#include "../numerics/weights.h"
#include "../rules/rule.h"

namespace radisr {

namespace {

constexpr int kBatchesInUse = 18;

}  // namespace

double Sampling::log_mass() const {
  double total = -kInf;
  for (const Region& region : regions_) total = log_add(total, region.log_mass);
  return total;
}

Record Sampling::checks() const {
  const double total = log_mass();
  const bool mature = std::all_of(
      regions_.begin(), regions_.end(),
      [&](const Region& r) { return r.mature() || r.log_mass < total - 3.0; });
  // Mass at the cap is a false peak if the model did not bear it out.
  const Batch& last = batches_.back();
  const double confirmed = std::exp(
      log_sum_exp(add_scaled(last.values, -1.0, last.log_density)) -
      log_sum_exp(add_scaled(last.log_emulated, -1.0, last.log_density)));
  return Record()
      .set("mature", mature)
      .set("adopted", adopted_)
      .set("overflowed", overflowed_)
      .set("capped", confirmed < 1.0 - 0.6 * last.capped ? 0.0 : last.capped);
}

// Light regions get more than their mass, and the more so while they are young.
void Sampling::share_out() {
  const double total = log_mass();
  if (total > -kInf) {
    regions_.erase(std::remove_if(regions_.begin(), regions_.end(),
                                  [&](const Region& r) {
                                    return r.mature() &&
                                           r.log_mass < total - kNegligible;
                                  }),
                   regions_.end());
  }
  double all = 0.0;
  for (Region& region : regions_) {
    const double mass = total > -kInf ? std::exp(region.log_mass - total) : 1.0;
    region.share =
        std::max(std::pow(mass, 0.6),
                 (region.mature() ? 0.02 : 0.4) / std::sqrt(length(regions_)));
    all += region.share;
  }
  for (Region& region : regions_) region.share /= all;
}

void Sampling::regroup(Rng& rng) {
  for (int a = 0; a < length(regions_); ++a) {
    for (int b = length(regions_) - 1; b > a; --b) {
      const bool older = regions_[b].n_drawn > regions_[a].n_drawn;
      if (!regions_[older ? b : a].belongs_with(regions_[older ? a : b], rng))
        continue;
      if (older) std::swap(regions_[a], regions_[b]);
      regions_[a].absorb(regions_[b]);
      regions_.erase(regions_.begin() + b);
    }
  }
  for (int r = length(regions_) - 1; r >= 0; --r) {
    if (length(regions_) >= kMostRegions / 2 || !regions_[r].mature() ||
        regions_[r].error < 0.1) {
      continue;
    }
    if (std::optional<Region> end = regions_[r].divide())
      regions_.push_back(*end);
  }
}

// Tried after 2, 4, 8, ... batches, where the emulators leave much to gain.
bool Sampling::rewarp(InnerSample& inner, const Domain& domain, Rng& rng) {
  const auto done = static_cast<unsigned>(batches_.size());
  if (done < 2 || (done & (done - 1)) != 0 || inner.log_mass == -kInf)
    return false;
  Emulation& e = inner.emulation;
  const Vector w = normalised(add_scaled(
      scaled(e.log_emulated, flattening(domain.size())), -1.0, e.log_aux));
  std::vector<Cloud> clouds;
  double error = 0.0;
  for (int r = 0; r < length(regions_); ++r) {
    const Indices rows =
        which(inner.x.rows(), [&](int i) { return e.owner[i] == r; });
    const double share = std::exp(regions_[r].log_mass - inner.log_mass);
    if (share < 0.02) continue;
    error += share * regions_[r].error;
    Cloud cloud = thin(inner.x.select(rows), select(w, rows),
                       static_cast<int>(200 + 1000 * share), rng);
    clouds.push_back({warp_.back(cloud.x), scaled(cloud.weights, share)});
  }
  const Warp old = warp_;
  if (error < 0.1 || !warp_.improve(clouds, domain)) return false;

  for (Region& region : regions_) region.move_axes(old, warp_);
  const Matrix x = old.back(inner.x);
  const Vector change =
      add_scaled(old.log_jacobian(x), -1.0, warp_.log_jacobian(x));
  inner.x = warp_.forward(x);
  e.log_emulated = add_scaled(e.log_emulated, 1.0, change);
  e.log_aux = add_scaled(e.log_aux, 1.0, change);
  return true;
}

void Sampling::adapt(InnerSample inner, const Evaluations& seen,
                     const Domain& domain, Rng& rng, const Executor& executor) {
  const int passes = rewarp(inner, domain, rng) ? 3 : 1;
  const Emulation& e = inner.emulation;
  const Estimate so_far = estimate(batches_);
  const Matrix draws = warp_.forward(seen.x.select(so_far.draws));
  const Vector weights = normalised(so_far.log_weights);
  const Indices owner =
      draws.rows() > 0 ? Atlas(regions_).locate(draws).owner : Indices();
  const std::uint64_t seed = rng.bits();
  executor.run(length(regions_), [&](int r) {
    Rng own(seed, r);
    const Indices held = which(draws.rows(), [&](int i) {
      return owner[i] == r && weights[i] > 1e-12;
    });
    Cloud anchor;
    if (!held.empty())
      anchor = thin(draws.select(held), select(weights, held), 800, own);
    const Indices rows =
        which(inner.x.rows(), [&](int i) { return e.owner[i] == r; });
    for (int pass = 0; pass < passes; ++pass) {
      regions_[r].adapt(inner.x.select(rows), select(e.log_emulated, rows),
                        select(e.log_aux, rows), anchor, own);
    }
  });
}

// Each region learns from the nodes in and just around it. The search's points
// count only nearby: further off, they belong to hills that have no region.
void Sampling::fit_regions(std::vector<Region>& regions,
                           const Evaluations& seen,
                           const Executor& executor) const {
  const Indices nodes = which(seen.size(), [&](int i) {
    return seen.roles[i] != kDifference && seen.roles[i] != kPassedOver;
  });
  const Matrix x = warp_.forward(seen.x.select(nodes));
  const Vector values = add_scaled(select(seen.values, nodes), -1.0,
                                   warp_.log_jacobian(seen.x.select(nodes)));
  const Matrix parts = Atlas(regions).log_parts(x);
  Vector densest(x.rows());
  for (int i = 0; i < x.rows(); ++i) densest[i] = max_of(parts.row(i));
  executor.run(length(regions), [&](int r) {
    const Vector radius = row_squares(regions[r].frame.whiten(x));
    const double near = std::max(square(std::sqrt(x.cols()) + 6.0),
                                 -max_of(scaled(radius, -1.0)));
    const Indices own = which(x.rows(), [&](int i) {
      const double reach = seen.roles[nodes[i]] == kDraw ? 16.0 * near : near;
      return radius[i] <= reach && parts(i, r) > densest[i] - 3.0;
    });
    regions[r].fit(x.select(own), select(values, own), executor);
  });
}

// A tenth of the draws so far, so that the refits cost a fixed multiple of the
// last one, and never so many as to leave a stub of the budget.
int Sampling::batch_size(const Domain& domain, const Budget& budget) const {
  int drawn = 0;
  for (const Batch& batch : batches_) drawn += batch.size();
  int n = std::max(16 + 2 * domain.size() + 4 * length(regions_),
                   static_cast<int>(drawn * 0.11));
  n = std::min(n, std::max(8, (drawn + budget.left()) / 8));
  if (budget.batch_size > 0) {
    n = budget.batch_size * std::max(1, n / budget.batch_size);
  } else if (budget.left() < 1.4 * n) {
    n = budget.left();
  }
  return std::min(n, budget.left());
}

Request Sampling::ask(const Evaluations& seen, const Domain& domain,
                      const Budget& budget, std::uint64_t seed,
                      const Executor& executor) {
  Rng rng(seed, batches_.size() + 1);
  share_out();
  regroup(rng);
  share_out();
  fit_regions(regions_, seen, executor);
  const int n = batch_size(domain, budget);
  const int n_aux = std::clamp(120 * n, 4000 + 300 * domain.size(), 60000);
  InnerSample inner =
      sample_inner(regions_, warp_, domain, {n, n_aux}, rng, executor);
  if (inner.picked.empty()) return {};
  const Emulation& e = inner.emulation;

  regions_ = inner.proposal.regions;
  for (const int i : inner.picked) ++regions_[e.owner[i]].n_drawn;

  Request request;
  request.add(warp_.back(inner.x.select(inner.picked)), kDraw);
  batches_.push_back(
      batch_of(inner, seen.size(), warp_.log_jacobian(request.x)));
  adapt(std::move(inner), seen, domain, rng, executor);
  return request;
}

void Sampling::tell(const Evaluations& seen, const Executor& executor) {
  Batch& batch = batches_.back();
  batch.values.assign(seen.values.begin() + batch.first, seen.values.end());
  const Matrix x = seen.x.slice(batch.first, seen.size());
  const int earlier = length(batches_) - 1;
  if (earlier >= kBatchesInUse) batches_[earlier - kBatchesInUse].retire();
  executor.run(earlier, [&](int t) {
    if (batches_[t].in_use()) batches_[t].judge_on(batch, x, executor);
  });

  const Matrix u = warp_.forward(x);
  const Emulation e = Atlas(regions_).locate(u);
  const Vector surprise = add_scaled(
      add_scaled(batch.values, -1.0, warp_.log_jacobian(x)), -1.0, e.log_aux);
  const Vector weights = add_scaled(batch.values, -1.0, batch.log_density);
  const Vector emulated =
      add_scaled(batch.log_emulated, -1.0, batch.log_density);
  for (int r = 0; r < length(regions_); ++r) {
    Region& region = regions_[r];
    const Indices own =
        which(batch.size(), [&](int i) { return e.owner[i] == r; });
    if (own.empty()) continue;

    // The auxiliary proposal follows the emulator, which is capped by it, so it
    // must be led to any true mass that lies beyond both.
    const int furthest = own[which_max(select(surprise, own))];
    if (surprise[furthest] > region.log_mass - std::log(region.share) + 2.5 &&
        region.core.size() < 20) {
      region.reach_out(u.row(furthest));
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
    if (std::isfinite(found - expected) && length(own) >= 5) {
      region.log_mass += std::max(found - expected, -3.0);
    }
  }
}

Indices Sampling::passed_over(const Record& rule, const Evaluations& seen,
                              std::uint64_t seed,
                              const Executor& executor) const {
  if (rule["kind"].text() == "all") return {};
  const Batch& batch = batches_.back();
  const auto nodes = [&] {
    return seen.x.select(which(
        batch.first, [&](int i) { return seen.roles[i] != kPassedOver; }));
  };
  Rng rng(~seed, batches_.size());
  const Indices kept =
      choose_nodes(rule, *batch.proposal.emulator(), nodes,
                   seen.x.slice(batch.first, seen.size()), batch.values,
                   max_of(seen.values), rng, executor);
  return which(seen.size(), [&](int i) {
    return i >= batch.first &&
           !std::binary_search(kept.begin(), kept.end(), i - batch.first);
  });
}

Record Sampling::final_emulator(const Evaluations& seen,
                                const Executor& executor) const {
  std::vector<Region> regions = regions_;
  fit_regions(regions, seen, executor);
  // No draw depends on this one, so its cap need only stop wild extrapolation.
  for (Region& region : regions) region.log_cap += 3.0;
  return save_regional_emulator(regions, warp_);
}

}  // namespace radisr
