// The estimate of Z, for every route. Each batch is weighed against the
// proposal that it was drawn from, with its emulator as a control variate:
//
//   Z_t = c_t + mean((density - emulator) / proposal).
//
// That is unbiased however poor the emulator. Batches are averaged by their
// precision. A batch's own draws must not say what that is, as one that met a
// large weight would then count for less, and Z would come out low. So its
// proposal is judged against the newest emulator, before the newest draws.
#ifndef RADISR_CORE_SAMPLING_ESTIMATE_H
#define RADISR_CORE_SAMPLING_ESTIMATE_H

#include "../matrix.h"

namespace radisr::sampling {

// One batch of draws. Its densities are all logs.
struct Draws {
  int first = 0;       // The evaluation that its first draw is.
  Vector log_density;  // Of the proposal.
  Vector log_emulated;
  Vector values;               // Empty until the model has run.
  double log_mass = -kInf;     // The emulator's integral,
  double mass_variance = 0.0;  // and its squared relative error.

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
    visit("staleness", self.staleness);
    visit("roughness", self.roughness);
  }

  int size() const { return length(log_density); }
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

// An emulator and its proposal, at points that judge the batches.
struct Densities {
  Vector log_density;
  Vector log_emulated;
};

// Sets the staleness and roughness of a batch, which was drawn under `then`.
// The points are draws from `now`, whose emulator has the integral `log_mass`.
void judge(Draws& batch, const Densities& then, const Densities& now,
           double log_mass);

// The variance that a residual of the next batch will have, in units of
// exp(`log_mass`).
double expected_variance(const std::vector<Draws>& batches, double log_mass);

// Whether a batch counts for too little, beside the newest, to be kept.
bool is_spent(const Draws& batch, const Draws& newest, double expected);

// Each batch's share of the estimate, by its foreseen precision.
Vector precision_shares(const std::vector<Draws>& batches, double expected);

// The `shares` sum to 1, and must not depend on the batches' own values.
Estimate estimate(const std::vector<Draws>& batches, const Vector& shares);

}  // namespace radisr::sampling

#endif
