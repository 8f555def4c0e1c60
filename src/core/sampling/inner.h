// The inner importance sampler: many points from the auxiliary proposal, of
// which the emulator picks a few for the model.
//
// The pick is a sample without replacement whose inclusion probabilities are
// known, so the outer estimate is unbiased for any number of auxiliary points.
#ifndef RADISR_CORE_SAMPLING_INNER_H
#define RADISR_CORE_SAMPLING_INNER_H

#include "piecewise.h"

namespace radisr::sampling {

// The density of the picked points: a mixture of the emulator, its flattened
// form in each region, and the auxiliary proposal.
struct Proposal {
  std::vector<Region> regions;
  // The logs of each part's share over its integral.
  double log_sharp = -kInf;
  Vector log_flat;
  double log_plain = -kInf;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("regions", self.regions);
    visit("log_sharp", self.log_sharp);
    visit("log_flat", self.log_flat);
    visit("log_plain", self.log_plain);
  }

  Vector log_density(const Emulation& emulation) const;
};

struct InnerSample {
  Matrix x;  // The auxiliary points that fell inside the box.
  Emulation emulation;
  Proposal proposal;           // Its regions have their new caps and masses.
  double log_count = 0.0;      // Of all the auxiliary points.
  double log_mass = -kInf;     // The emulator's integral: the paper's c_t.
  double mass_variance = 0.0;  // The squared relative error of that.
  double capped = 0.0;         // The share of the mass that is at the cap.

  Vector log_weights() const {
    return add_scaled(emulation.log_emulated, -1.0, emulation.log_aux);
  }
};

// Where draws may fall.
struct Box {
  Vector lower;
  Vector upper;
};

InnerSample sample_inner(const std::vector<Region>& regions, const Box& box,
                         int n_aux, Rng& rng, const Executor& executor);

struct Picks {
  Indices rows;
  Vector log_density;
};

// At most n distinct rows, in random order.
Picks pick(const InnerSample& inner, int n, Rng& rng);

}  // namespace radisr::sampling

#endif
