// What a fit shows of its emulator: its modes, and a rough emulator for places
// far from them.
#ifndef RADISR_CORE_CALIBRATE_FINDINGS_H
#define RADISR_CORE_CALIBRATE_FINDINGS_H

#include "rounds.h"

namespace radisr::calibrate {

// The parts of the posterior that an empty gap separates.
struct EmulatedModes {
  Matrix points;  // The top of each, as a joint point.
  Vector log_likelihood;
  Partition parts;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("points", self.points);
    visit("log_likelihood", self.log_likelihood);
  }
};

// Each top is climbed on the emulator, from the best of the `modes` and of the
// population there.
EmulatedModes find_modes(const Target& target, const Rounds& rounds,
                         const std::vector<Mode>& modes);

// The emulator that a fit keeps.
class Forward {
 public:
  Forward() = default;
  // `rows` are runs that did not fail, from all over the prior, and the best
  // first. `rounds` may have no emulator yet.
  Forward(const Target& target, const Rounds& rounds, const Indices& rows);

  // A column for each row of `u`.
  Matrix outputs(const Matrix& u) const;
  // That the model does not fail.
  Vector log_chance(const Matrix& u) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("near", self.near_);
    visit("rough", self.rough_);
    visit("box", self.box_);
    visit("cv_error", self.error_);
  }

 private:
  Surrogate near_;
  Box box_;  // In which that serves.
  OutputEmulator rough_;
  double error_ = kNaN;
};

}  // namespace radisr::calibrate

#endif
