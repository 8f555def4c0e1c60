// The outer estimate. Each batch is weighed against the proposal that it was
// drawn from, fixed before the draw, with its emulator as a control variate:
//
//   Z_t = b c_t + mean((density - b emulator) / proposal).
//
// That is unbiased however poor the emulator. Batches are then averaged by
// their precision. A batch seldom meets its own rare large weights, so its
// variance is judged on the later batches' draws, which cover what it missed.
#ifndef RADISR_CORE_SAMPLING_OUTER_H
#define RADISR_CORE_SAMPLING_OUTER_H

#include "inner.h"

namespace radisr {

struct Batch {
  int first = 0;  // The evaluation that its first draw is.
  Vector log_density;
  Vector log_emulated;
  Vector values;
  double log_mass = -kInf;
  double mass_variance = 0.0;
  double capped = 0.0;

  // Kept only while the batch is recent enough to be used.
  Proposal proposal;
  bool retired = false;
  // Over the later draws: their number, and the logs of the summed estimates of
  // the second moments of this batch's residual and of its plain weight.
  int n_later = 0;
  double later_residual = -kInf;
  double later_weight = -kInf;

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
    visit("retired", self.retired);
    visit("n_later", self.n_later);
    visit("later_residual", self.later_residual);
    visit("later_weight", self.later_weight);
  }

  int size() const { return length(values); }
  bool in_use() const { return size() > 0 && !retired; }
  void retire() {
    retired = true;
    proposal = Proposal();
  }

  void judge_on(const Batch& later, const Matrix& x, const Executor& executor);
};

// The batch of an inner sample's picks, whose densities `log_jacobian` carries
// to the working axes.
Batch batch_of(const InnerSample& inner, int first, const Vector& log_jacobian);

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
  }
};

Estimate estimate(const std::vector<Batch>& batches);

}  // namespace radisr

#endif
