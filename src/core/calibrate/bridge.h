// One cycle of the inner layer: Markov chains on an emulated posterior, bridged
// with plain draws from a proposal.
//
// Draws alone miss whatever the components miss, and then understate the
// integral and its error too. Chains go there, but know no integral. So the two
// are pooled as one sample of a mixture, whose consistency gives the integral:
// the bridge sampling of Meng and Wong. No weight can then be large.
#ifndef RADISR_CORE_CALIBRATE_BRIDGE_H
#define RADISR_CORE_CALIBRATE_BRIDGE_H

#include "population.h"

namespace radisr::calibrate {

// The posterior to sample, with its likelihood raised to a `power`.
struct Tempered {
  Axes axes;
  Emulate emulate;
  double power = 1.0;
  const Executor& executor;
};

struct Effort {
  int chains = 0;
  int sweeps = 0;  // Moves of each chain.
  int draws = 0;
};

struct Bridged {
  Population population;
  // The share of the draws that is effective, were their weights right.
  double efficiency = 0.0;
  // Whether the start was near enough to the posterior to be reweighted to it.
  bool settled = false;
};

// The chains begin at the `start`, which is from a density like the posterior.
Bridged bridge_sample(const Tempered& posterior, const Proposal& proposal,
                      const Sample& start, const Effort& effort, Rng& rng);

}  // namespace radisr::calibrate

#endif
