// Samples that show a population where else mass may lie.
#ifndef RADISR_CORE_CALIBRATE_SEEDS_H
#define RADISR_CORE_CALIBRATE_SEEDS_H

#include "laplace.h"

namespace radisr::calibrate {

constexpr int kMostSeeded = 8;  // Modes.

// Gives the emulated log likelihood at rows of `u`.
using Fits = std::function<Vector(const Matrix& u)>;

// The first point of a mode's sample is the mode itself.
struct Seeds {
  Matrix prior;
  double prior_share = 0.0;
  std::vector<Matrix> modes;
  std::vector<Matrix> new_modes;  // Those that the population has not met.

  // Laplace's draws can all miss a sheet that bends. So each goes towards its
  // mode, until it is within a `depth` of that.
  void draw_in(const Target& target, const Fits& fits, double depth);
};

// `met` has a row for each mode that has been seeded, in the target's axes.
bool has_met(const Matrix& met, const Mode& mode);

// With the likelihood at a `power`. `joint` points have a noise too.
Seeds draw_seeds(const Target& target, const std::vector<Mode>& modes,
                 double power, bool joint, Matrix& met, Rng& rng);

}  // namespace radisr::calibrate

#endif
