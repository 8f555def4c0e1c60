// The inner importance sampler: many points from the auxiliary proposal, of
// which the emulator picks a few for the model.
//
// The pick is a sample without replacement whose inclusion probabilities are
// known, so the outer estimate is unbiased for any number of auxiliary points.
#ifndef RADISR_CORE_SAMPLING_INNER_H
#define RADISR_CORE_SAMPLING_INNER_H

#include "regional.h"

namespace radisr {

// The density of the picked points: a mixture of the emulator, its flattened
// form in each region, and the auxiliary proposal.
struct Proposal {
  Warp warp;
  std::vector<Region> regions;
  // The logs of each part's share over its integral.
  double log_sharp = -kInf;
  Vector log_flat;
  double log_plain = -kInf;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("warp", self.warp);
    visit("regions", self.regions);
    visit("log_sharp", self.log_sharp);
    visit("log_flat", self.log_flat);
    visit("log_plain", self.log_plain);
  }

  Vector log_density(const Emulation& emulation) const;
  std::unique_ptr<Emulator> emulator() const {
    return load_regional_emulator(save_regional_emulator(regions, warp));
  }
};

struct InnerSample {
  Matrix x;  // The auxiliary points that fell inside the domain.
  Emulation emulation;
  Proposal proposal;           // Its regions have their new caps and masses.
  double log_mass = -kInf;     // The emulator's integral: the paper's c_t.
  double mass_variance = 0.0;  // The squared relative error of that.
  double capped = 0.0;         // The share of the mass that is at the cap.

  Indices picked;
  Vector log_density;  // Of the proposal, at the picked points.
};

struct InnerPlan {
  int n;                             // Points to pick,
  int n_aux;                         // from at least this many.
  const Emulator* shared = nullptr;  // As for an Atlas.
};

// All of it is in the warped axes.
InnerSample sample_inner(const std::vector<Region>& regions, const Warp& warp,
                         const Domain& domain, const InnerPlan& plan, Rng& rng,
                         const Executor& executor);

}  // namespace radisr

#endif
