// The step of Levenberg and Marquardt, within bounds.
#ifndef RADISR_CORE_CALIBRATE_TRUST_REGION_H
#define RADISR_CORE_CALIBRATE_TRUST_REGION_H

#include "likelihood.h"

namespace radisr::calibrate {

// A step under a quadratic model of the log density.
struct Step {
  Vector change;
  double gain = 0.0;  // As the model foresees it.
  double damping = 0.0;
  Matrix inverse;  // Of the damped curvature, and zero on axes that are held.

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("change", self.change);
    visit("gain", self.gain);
    visit("damping", self.damping);
    visit("inverse", self.inverse);
  }
};

// The best step that is at most about `radius` long, from `low` to `high`.
Step trust_region_step(const Expansion& model, const Vector& low,
                       const Vector& high, double radius);

}  // namespace radisr::calibrate

#endif
