// Independent uniform, log-uniform, normal and lognormal priors, in working
// coordinates. A population needs its prior at millions of points, which for
// these common families need not go through R.
#ifndef RADISR_CORE_CALIBRATE_CLOSED_PRIOR_H
#define RADISR_CORE_CALIBRATE_CLOSED_PRIOR_H

#include "../matrix.h"

namespace radisr::calibrate {

// As made by closed_prior() in R.
struct ClosedPrior {
  struct Term {
    // The parameter is centre + scale * u, or if it is `logged` its log is. On
    // a `scored` axis, the normal's distribution function at u stands for u.
    double centre = 0.0;
    double scale = 1.0;
    bool logged = false;
    bool scored = false;
    // The log density is -precision * (u - mean)^2 / 2, less the parameter's
    // log if it is `reciprocal`.
    double mean = 0.0;
    double precision = 0.0;
    bool reciprocal = false;

    template <typename Self, typename Visit>
    static void fields(Self& self, Visit& visit) {
      visit("centre", self.centre);
      visit("scale", self.scale);
      visit("logged", self.logged);
      visit("scored", self.scored);
      visit("mean", self.mean);
      visit("precision", self.precision);
      visit("reciprocal", self.reciprocal);
    }
  };

  std::vector<Term> terms;  // One for each axis.
  double level = 0.0;       // The log density's constant.

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("terms", self.terms);
    visit("level", self.level);
  }

  // At rows of `u`.
  Vector log_density(const Matrix& u) const;
  Matrix values(Matrix u) const;
};

}  // namespace radisr::calibrate

#endif
