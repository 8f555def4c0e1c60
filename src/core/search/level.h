// A parameter that sets the level of the noise, as most likelihoods have one.
// With t its log, the log density is then about
//
//   constant + slope * t - misfit * exp(rate * t),
//
// where only the misfit depends on the other parameters. Together they form a
// funnel, down which any climb crawls; apart, each is easy. The form only
// steers the search, so it need not be exact.
#ifndef RADISR_CORE_SEARCH_LEVEL_H
#define RADISR_CORE_SEARCH_LEVEL_H

#include "../sampling/domain.h"

namespace radisr::search {

using sampling::Domain;

struct Level {
  int axis = -1;        // None.
  bool logged = false;  // The axis is the level itself, and not its log.
  double rate = 0.0;
  double slope = 0.0;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("axis", self.axis);
    visit("logged", self.logged);
    visit("rate", self.rate);
    visit("slope", self.slope);
  }

  bool known() const { return axis >= 0; }
  // The misfit at the best level: half the number of observations.
  double settled_misfit() const { return slope / rate; }

  double log_level(double x, const Domain& domain) const;
  // The derivative of that by x.
  double stretch(double x, const Domain& domain) const;
  // x, once its log level has changed by `change` or as far as the domain lets.
  double moved(double x, double change, const Domain& domain) const;
  double best(double x, double misfit, const Domain& domain) const;
  // What moving from x to the best level gains.
  double gain(double x, double misfit, const Domain& domain) const;

  // By what share the form misses the log of a move's factor in the misfit.
  double miss(double from, double to, double factor,
              const Domain& domain) const;

  // Sets the slope, and gives the misfit at x[0], from three values on the
  // axis.
  double fit(const Vector& x, const Vector& values, const Domain& domain);
};

// A place on one axis, far enough from x to show whether it is a level.
double far_along(int axis, const Vector& x, const Domain& domain);

// The form, but for its slope, under which a move along one axis multiplies the
// misfit by `factor`, if there is one. Sets how badly it misses.
Level level_that_scales(int axis, double from, double to, double factor,
                        const Domain& domain, double& miss);

}  // namespace radisr::search

#endif
