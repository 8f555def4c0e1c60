// The outer estimate. Each batch is weighed against the proposal that it was
// drawn from, with its emulator as a control variate:
//
//   Z_t = c_t + mean((density - emulator) / proposal).
//
// That is unbiased however poor the emulator. Batches are averaged by their
// precision. A batch's own draws must not say what that is, as one that met a
// large weight would then count for less, and Z would come out low. So its
// proposal is judged against the newest emulator, before the newest draws.
#ifndef RADISR_CORE_SAMPLING_OUTER_H
#define RADISR_CORE_SAMPLING_OUTER_H

#include "inner.h"

namespace radisr::sampling {

struct Batch {
  int first = 0;  // The evaluation that its first draw is.
  Vector log_density;
  Vector log_emulated;
  Vector values;
  double log_mass = -kInf;
  double mass_variance = 0.0;
  double capped = 0.0;
  Proposal proposal;

  // If the newest emulator were the truth: the relative variance of one draw's
  // residual, and the mean square of its weight.
  double staleness = 0.0;
  double roughness = 1.0;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("first", self.first);
    visit("log_density", self.log_density);
    visit("log_emulated", self.log_emulated);
    visit("values", self.values);
    visit("log_mass", self.log_mass);
    visit("mass_variance", self.mass_variance);
    visit("capped", self.capped);
    visit("proposal", self.proposal);
    visit("staleness", self.staleness);
    visit("roughness", self.roughness);
  }

  int size() const { return length(log_density); }
  TestDraws test_draws(const Indices& rows, const Evaluations& seen) const {
    return {seen.x.slice(first, first + size()).select(rows),
            select(values, rows), select(log_emulated, rows),
            select(log_density, rows)};
  }
};

struct Estimate {
  double log_z = -kInf;
  double log_z_se = kInf;
  Indices draws;       // Which evaluations.
  Vector log_weights;  // Their mean is Z.
  double ess = 0.0;
  double pareto_k = kNaN;
  // How far the worst draw alone moves log Z.
  double worst_pull = 0.0;
  // The later half's log Z less the earlier half's, and its standard error.
  double drift = 0.0;
  double drift_se = kInf;
  // The emulator's typical error in a draw's weight, before it saw the draw.
  double emulator_error = kInf;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("log_z", self.log_z);
    visit("log_z_se", self.log_z_se);
    visit("draws", self.draws);
    visit("log_weights", self.log_weights);
    visit("ess", self.ess);
    visit("pareto_k", self.pareto_k);
    visit("worst_pull", self.worst_pull);
    visit("drift", self.drift);
    visit("drift_se", self.drift_se);
    visit("emulator_error", self.emulator_error);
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
  const Batch& last() const { return batches_.back(); }

  // The regions as the last batch found them.
  std::vector<Region> tested() const {
    return empty() ? std::vector<Region>() : last().proposal.regions;
  }

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("batches", self.batches_);
    visit("expected", self.expected_);
  }

 private:
  Vector shares() const;

  std::vector<Batch> batches_;
  double expected_ = 1.0;  // The variance of a residual in the newest batch.
};

}  // namespace radisr::sampling

#endif
