// The modes of an emulated posterior, by Levenberg-Marquardt within bounds.
#ifndef RADISR_CORE_SCENE_ASCENT_H
#define RADISR_CORE_SCENE_ASCENT_H

#include "../invert/induced.h"
#include "../numerics/linalg.h"

namespace radisr::scene {

using invert::Posterior;
using invert::Tables;

// The log density near a point, to second order.
struct Peak {
  Vector x;
  double value = -kInf;
  double squares = kInf;  // Of the residuals.
  Vector gradient;
  Matrix curvature;

  // A normal that is about as wide, and lies mostly within the bounds.
  Frame frame(const Tables& tables) const;
  // The same for the density times a normal about x, whose precision is
  // `leash`. Sets the log of that product's greatest height.
  Frame patch(const Tables& tables, const Matrix& leash, double& height) const;
};

// Stops after `steps`, when a step promises less than `tolerance`, or when it
// leads to one of the `known` peaks and promises no more, which is then the
// result. Without `shape`, the peak may have no gradient or curvature.
Peak ascend(const Posterior& posterior, const Vector& start, int steps,
            double tolerance, bool shape = true,
            const std::vector<Peak>& known = {});

struct Peaks {
  std::vector<Peak> all;  // The highest first.
  bool overflowed = false;
};

// Points in order of fit, the best first, and the log density at each.
struct Starts {
  Matrix x;
  Vector heights;
};

// Climbs from `n_starts` of them, and goes on while it finds new modes.
// A lower mode is kept if the emulator's error, of length
// `doubt` at a noise level of 1, could account for its misfit. If the first two
// climbs end at one peak whose squares exceed `hopeless`, that is all.
Peaks find_peaks(const Posterior& posterior, const Starts& starts, int n_starts,
                 double doubt, double hopeless);

}  // namespace radisr::scene

#endif
