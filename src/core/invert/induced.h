// The posterior that the forward emulator induces for one observation.
#ifndef RADISR_CORE_INVERT_INDUCED_H
#define RADISR_CORE_INVERT_INDUCED_H

#include "../emulators/emulator.h"
#include "../sampling/mode.h"
#include "forward.h"

namespace radisr::invert {

// One observation, whitened and projected: at scores s, the sum of its squared
// residuals is |factor s - target|^2 + rest. The bands are gone from the work.
struct Observation {
  Matrix factor;
  Vector target;
  double rest = 0.0;
  double constant = 0.0;  // Of the log likelihood.
  int n_bands = 0;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("factor", self.factor);
    visit("target", self.target);
    visit("rest", self.rest);
    visit("constant", self.constant);
    visit("n_bands", self.n_bands);
  }
};

// The prior and the noise level, tabulated along each working axis, since only
// R can evaluate them. An error here costs variance: the true weights come from
// R.
struct Tables {
  static constexpr double kReach = 8.0;  // An unbounded axis is in asinh(x).

  Indices bounded;
  Matrix log_prior;  // A column for each axis.
  Vector centre;
  Matrix coupling;   // The mixed second derivatives of a joint prior.
  Vector log_sigma;  // Along the last axis, if the noise level is unknown.
  Vector jacobian;   // The slope of the log Jacobian along each axis.

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("bounded", self.bounded);
    visit("log_prior", self.log_prior);
    visit("centre", self.centre);
    visit("coupling", self.coupling);
    visit("log_sigma", self.log_sigma);
    visit("jacobian", self.jacobian);
  }

  double position(int axis, int row) const;
  double look_up(const double* column, int axis, double x) const;
  double prior_at(const Vector& x) const;
};

class Induced final : public FixedEmulator {
 public:
  Induced(const ForwardModel& forward, Observation observation, Tables tables);
  explicit Induced(const Record& record);
  Record save() const override;

  Vector predict(const Matrix& x, const Executor& executor) const override;

  // Gauss-Newton ascent from x, whose noise level need not be set. With
  // `user_scale` it finds the mode of the density that the user sees.
  Mode climb(Vector x, const Domain& domain, bool user_scale = false) const;

  // The length of the whitened residual at x, in units of its noise level.
  double misfit(const Vector& x) const;
  double noise_level(const Vector& x) const;

 private:
  Matrix residuals(const Matrix& x) const;
  double log_target(const Vector& x, double squares) const;
  Quadratic expand(const Vector& x, const Domain& domain, double tilt) const;

  ForwardModel forward_;  // Mapped by the observation's factor.
  Observation observation_;
  Tables tables_;
};

}  // namespace radisr::invert

#endif
