// The chance that a run is as its emulator says: that the model does not fail
// there, and that the emulator has not made up a good fit.
#ifndef RADISR_CORE_CALIBRATE_CLASSIFIER_H
#define RADISR_CORE_CALIBRATE_CLASSIFIER_H

#include "process.h"

namespace radisr::calibrate {

// A process through the runs' outcomes, made into a chance by a logistic curve
// that is fitted to its leave-one-out predictions. So an edge comes out sharp,
// and failures at random as a constant.
class Classifier {
 public:
  Classifier() = default;  // Lets all pass.
  // `passed` is 1 or 0 for each row of `u`.
  Classifier(const Axes& axes, const Matrix& u, const Indices& passed,
             const Classifier& last, const Executor& executor);

  Vector log_chance(const Matrix& u) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("process", self.process_);
    visit("curve", self.curve_);
  }

 private:
  Process process_;
  Vector curve_;  // The intercept and the slope, or none.
};

}  // namespace radisr::calibrate

#endif
