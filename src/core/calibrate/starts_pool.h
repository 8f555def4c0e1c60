// Where climbs start: a design over the prior, the user's points, and hops from
// the best mode.
#ifndef RADISR_CORE_CALIBRATE_STARTS_POOL_H
#define RADISR_CORE_CALIBRATE_STARTS_POOL_H

#include "laplace.h"

namespace radisr::calibrate {

// The n points of the design that follow `before` others, as rows of `u`.
Matrix design_points(const Target& target, int before, int n, double seed);

// A start, in the target's axes, that keeps much of the mode.
Vector hop_from(const Target& target, const Mode& mode, Rng& rng);

// Runs from which no climb has yet started.
class StartsPool {
 public:
  void add(const Target& target, const Indices& rows, double seed);
  bool empty() const { return !(max_of(heights_) > -kInf); }

  // Takes the best, and gives its run.
  int take();

  // The noise under which they are ranked.
  const NoiseFit& noise() const { return noise_; }

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("rows", self.rows_);
    visit("heights", self.heights_);
    visit("noise", self.noise_);
  }

 private:
  Indices rows_;
  Vector heights_;  // -Inf once taken.
  NoiseFit noise_;
};

// The noise that suits the best of some runs.
NoiseFit first_noise(const Target& target, const Indices& rows, double seed);

// The log density of runs over the target's axes, under one noise or each under
// its own.
Vector run_heights(const Target& target, const Indices& rows, const Matrix& x);

}  // namespace radisr::calibrate

#endif
