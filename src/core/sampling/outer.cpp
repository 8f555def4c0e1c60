#include "outer.h"

namespace radisr::sampling {

namespace {

// Each batch in use is judged in every round. As batches grow, older ones than
// these would hold under a tenth of the draws.
constexpr int kMostBatches = 18;
constexpr int kJudges = 700;

}  // namespace

void Outer::open(const InnerSample& inner, const Picks& picks, int first,
                 Rng& rng, const Executor& executor) {
  const Emulation& e = inner.emulation;
  expected_ = expected_variance(draws(), inner.log_mass);

  Batch batch;
  batch.first = first;
  batch.log_density = picks.log_density;
  batch.log_emulated = select(e.log_emulated, picks.rows);
  batch.log_mass = inner.log_mass;
  // It comes from a few sets of points, and is sometimes far too small by luck.
  const double before = empty() ? 0.0 : last().mass_variance;
  batch.mass_variance =
      std::max(inner.mass_variance, std::sqrt(inner.mass_variance * before));
  batch.capped = inner.capped;
  batch.proposal = inner.proposal;
  for (Region& region : batch.proposal.regions) region.freeze();
  batches_.push_back(std::move(batch));
  if (inner.log_mass == -kInf) return;

  const Picks judges = pick(inner, std::min(kJudges, e.size() / 4 + 1), rng);
  const Matrix x = inner.x.select(judges.rows);
  const Densities now{judges.log_density, select(e.log_emulated, judges.rows)};
  executor.run(length(batches_), [&](int t) {
    Batch& old = batches_[t];
    const Emulation then =
        Piecewise(old.proposal.regions).evaluate(x, executor);
    judge(old, {old.proposal.log_density(then), then.log_emulated}, now,
          inner.log_mass);
  });
  batches_.back().staleness = 0.0;

  const Draws newest = draws().back();
  const auto spent = [&](const Batch& old) {
    return is_spent(old, newest, expected_);
  };
  batches_.erase(std::remove_if(batches_.begin(), batches_.end(), spent),
                 batches_.end());
  if (length(batches_) > kMostBatches) batches_.erase(batches_.begin());
}

void Outer::close(const Evaluations& seen) {
  Batch& batch = batches_.back();
  const auto first = seen.values.begin() + batch.first;
  batch.values.assign(first, first + batch.size());
}

Estimate Outer::estimate() const {
  const std::vector<Draws> all = draws();
  return sampling::estimate(all, precision_shares(all, expected_));
}

}  // namespace radisr::sampling
