// Where a climb ended, with Laplace's approximation there.
#ifndef RADISR_CORE_CALIBRATE_LAPLACE_H
#define RADISR_CORE_CALIBRATE_LAPLACE_H

#include "../numerics/random.h"
#include "marquardt.h"

namespace radisr::calibrate {

struct Mode {
  Mode() = default;
  // The climb must have slopes.
  Mode(const Target& target, const Marquardt& climb);

  Place place;
  Linearisation linear;
  // Of the prior and the bounds, which limit an axis that the data leave free.
  Matrix prior_precision;
  Matrix covariance;
  double log_mass = -kInf;
  // Whether it is news: not a mirror image of another, nor on the same ridge.
  bool distinct = true;
  bool reflected = false;  // Whether its own images have been tried.

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("place", self.place);
    visit("linear", self.linear);
    visit("prior_precision", self.prior_precision);
    visit("covariance", self.covariance);
    visit("log_mass", self.log_mass);
    visit("distinct", self.distinct);
    visit("reflected", self.reflected);
  }

  // With the likelihood raised to a power.
  Matrix precision(double power = 1.0) const;

  // The log of the prior's volume over that of the posterior at a power.
  double information(double power = 1.0) const;

  // The number of directions that the data fix, at a power.
  double n_fixed(double power = 1.0) const;

  // In standard deviations, at a point in the target's axes.
  double squared_distance(const Target& target, const Vector& v) const;

  // Close by each parameter's own spread, as two ends of one bent ridge are.
  bool is_beside(const Target& target, const Vector& v) const;

  // Whether a climb at this place would only come here: both its outputs and
  // its way to the mode are as the mode's linear model says.
  bool attracts(const Target& target, const Place& other) const;

  // Draws of `u` at a power, and of `w`, within the bounds.
  Matrix draw(const Target& target, double power, int n, Rng& rng) const;
  Matrix draw_noise(const Target& target, int n, Rng& rng) const;
};

}  // namespace radisr::calibrate

#endif
