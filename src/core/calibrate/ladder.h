// The heat of the first rounds, and how it falls.
//
// With the likelihood raised to a small power, a population covers the prior,
// or all that lies around the modes, and a rough emulator will do. The power
// rises as fast as the emulator foretells the runs that are made there.
#ifndef RADISR_CORE_CALIBRATE_LADDER_H
#define RADISR_CORE_CALIBRATE_LADDER_H

#include "laplace.h"
#include "population.h"

namespace radisr::calibrate {

// The power at which a population is flat enough to guard the draws, and still
// worth most of itself to the posterior: from a mode, with `extra` unknowns of
// the noise, or from a population at about that power.
double flattening(const Mode& mode, int extra);
double flattening(const Population& last, double power);

// What a hot round found. Its first `n_plain` runs were plain draws.
struct Outcome {
  Vector actual;
  Vector emulated;  // Both are log likelihoods.
  int n_plain = 0;
};

class Ladder {
 public:
  Ladder() = default;
  Ladder(const Mode& best, int n_noise);

  double power() const { return power_; }
  bool has_ended() const { return power_ == 1.0; }

  // A log density that keeps a hot population near the modes, while the
  // emulator is poor.
  Vector restraint(const Target& target, const Matrix& modes,
                   const Matrix& u) const;

  // `modes` are rows in the target's axes.
  void step(const Target& target, const Matrix& modes, const Population& hot,
            const Outcome& outcome);

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("power", self.power_);
    visit("last_power", self.last_power_);
    visit("radius", self.radius_);
    visit("stayed", self.stayed_);
  }

 private:
  double power_ = 0.0;
  double last_power_ = 1.0;  // Beyond this, the draws can take over.
  double radius_ = kInf;     // From the modes, in the target's axes.
  bool stayed_ = false;      // Whether the last round was at this power too.
};

}  // namespace radisr::calibrate

#endif
