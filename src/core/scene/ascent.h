// The modes of an emulated posterior, by Levenberg-Marquardt within bounds.
#ifndef RADISR_CORE_SCENE_ASCENT_H
#define RADISR_CORE_SCENE_ASCENT_H

#include "../invert/induced.h"
#include "../numerics/linalg.h"

namespace radisr::scene {

using invert::Posterior;
using invert::Tables;

// The log density near a point, to second order.
struct Mode {
  Vector x;
  double value = -kInf;
  double squares = kInf;  // Of the residuals.
  Vector gradient;
  Matrix curvature;

  // A normal that is about as wide, and lies mostly within the bounds.
  Frame frame(const Tables& tables) const;
  // The same for the density times a normal about x, whose precision is
  // `hold`. Sets the log of that product's greatest height.
  Frame patch(const Tables& tables, const Matrix& hold, double& height) const;
};

// Stops after `steps`, when a step promises less than `tolerance`, or when it
// leads to one of the `known` modes and promises no more, which is then the
// result. Without `shape`, the mode may have no gradient or curvature.
Mode ascend(const Posterior& posterior, const Vector& start, int steps,
            double tolerance, bool shape = true,
            const std::vector<Mode>& known = {});

struct Modes {
  std::vector<Mode> all;  // The highest first.
  bool overflowed = false;
};

// Points in order of fit, the best first, and the log density at each.
struct Starts {
  Matrix x;
  Vector heights;
};

// Climbs from `n_starts` of them, and goes on while it finds new modes.
// A lower mode is kept if the emulator's error, of length
// `allowance` at a noise level of 1, could account for its misfit. If the first
// two climbs end at one mode whose squares exceed `hopeless`, that is all.
Modes find_modes(const Posterior& posterior, const Starts& starts, int n_starts,
                 double allowance, double hopeless);

}  // namespace radisr::scene

#endif
