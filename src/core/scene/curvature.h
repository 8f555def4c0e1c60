// The shape of a likelihood that is no sum of squares. As in Gauss-Newton the
// emulator is made linear, but the likelihood is then measured by differences.
#ifndef RADISR_CORE_SCENE_CURVATURE_H
#define RADISR_CORE_SCENE_CURVATURE_H

#include "../invert/induced.h"

namespace radisr::scene {

// The likelihood around `x`, where the emulator's `scores` have `slopes`: a row
// for each axis.
struct LinearModel {
  const invert::Posterior& posterior;
  Vector x;
  Vector scores;
  Matrix slopes;

  Vector gradient() const;
  // Positive semi-definite. `level` is the log likelihood at `x`, and `metric`
  // a guess, which need only tell long directions from short ones.
  Matrix curvature(double level, const Matrix& metric) const;

 private:
  // At `x` plus each row of `moves`, and then at `x` less each.
  Vector either_side(Matrix moves) const;
};

}  // namespace radisr::scene

#endif
