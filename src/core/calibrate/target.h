// The posterior of one observation, and the model runs that bear on it.
//
// `u` is the model's parameters in working coordinates, and `w` the noise's. A
// joint point has both, in that order.
#ifndef RADISR_CORE_CALIBRATE_TARGET_H
#define RADISR_CORE_CALIBRATE_TARGET_H

#include "likelihood.h"

namespace radisr::calibrate {

// The ledger's runs, which are too large to copy. For the main thread.
struct Runs {
  int size = 0;
  std::function<Vector(int)> point;
  std::function<Vector(int)> output;  // All NaN if the run failed, or for -1.
  std::function<bool(int)> is_from_round;  // Whether a round asked for it.

  Matrix points(const Indices& rows) const;
  Matrix outputs(const Indices& rows) const;  // A column for each.
};

struct NoiseValues {
  Matrix x;  // On the user's scale.
  Vector log_prior;
};

// The noise that best explains one output.
struct NoiseFit {
  Vector w;
  Vector x;
  double log_prior = 0.0;  // Over the noise's axes.
  double log_likelihood = -kInf;
  Matrix curvature;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("w", self.w);
    visit("x", self.x);
    visit("log_prior", self.log_prior);
    visit("log_likelihood", self.log_likelihood);
    visit("curvature", self.curvature);
  }
};

// The user's priors, which R evaluates on the main thread.
struct Priors {
  std::function<Vector(const Matrix& u)> log_density;
  std::function<NoiseValues(const Matrix& w)> noise;
  // The first n of a quasi-random sequence of `u`.
  std::function<Matrix(int n, double seed)> draw;
};

struct Target {
  Domain domain;    // Of `u`.
  Axes axes;        // Of `u`, for climbs.
  Axes noise_axes;  // Of `w`.
  Vector middle;    // The joint prior's medians.
  Priors priors;
  Likelihood likelihood;
  Runs runs;
  const Executor& executor;
  // A climb then seeks the mode of the user's density, and not of the axes'.
  bool user_scale = false;

  int d() const { return length(axes); }
  int q() const { return length(noise_axes); }

  // Over the climbs' axes, at rows of `v`.
  Vector log_prior(const Matrix& v) const;

  // By Newton's method from `w`, until less than `tolerance` is left to gain.
  NoiseFit best_noise(const Vector& output, const Vector& u, const Vector& w,
                      double tolerance) const;

  // The log likelihood of runs, under one noise or each under its own.
  Vector log_likelihood(const Indices& rows, const Matrix& x) const;
};

}  // namespace radisr::calibrate

#endif
