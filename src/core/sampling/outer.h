// The batches of radis(), each with the proposal by which it is judged.
#ifndef RADISR_CORE_SAMPLING_OUTER_H
#define RADISR_CORE_SAMPLING_OUTER_H

#include "estimate.h"
#include "inner.h"

namespace radisr::sampling {

struct Batch : Draws {
  double capped = 0.0;
  Proposal proposal;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    Draws::fields(self, visit);
    visit("capped", self.capped);
    visit("proposal", self.proposal);
  }

  // How closely a single run must agree with its emulator.
  double tolerance() const {
    return tail_tolerance(add_scaled(values, -1.0, log_emulated));
  }
  Matrix points(const Evaluations& seen) const {
    return seen.x.slice(first, first + size());
  }
  TestDraws test_draws(const Indices& rows, const Evaluations& seen) const {
    return {points(seen).select(rows), select(values, rows),
            select(log_density, rows)};
  }
};

class Outer {
 public:
  // Opens a batch, which fixes the shares of them all.
  void open(const InnerSample& inner, const Picks& picks, int first, Rng& rng,
            const Executor& executor);
  void close(const Evaluations& seen);

  // From the batches that are closed.
  Estimate estimate() const;

  bool empty() const { return batches_.empty(); }
  // Whether the last batch has its values.
  bool closed() const { return !empty() && !last().values.empty(); }
  const Batch& last() const { return batches_.back(); }

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("batches", self.batches_);
    visit("expected", self.expected_);
  }

 private:
  std::vector<Draws> draws() const {
    return {batches_.begin(), batches_.end()};
  }

  std::vector<Batch> batches_;
  double expected_ = 1.0;  // The variance of a residual in the newest batch.
};

}  // namespace radisr::sampling

#endif
