// A climb's model of the density, and the step that it suggests.
//
// Climbs maximise the density times x (1 - x) on each bounded axis. The mode
// then lies inside the bounds, by about the width of its mass, even on a slope
// or a flat ridge, and no step or difference needs a rule for the bounds.
#ifndef RADISR_CORE_SEARCH_QUADRATIC_H
#define RADISR_CORE_SEARCH_QUADRATIC_H

#include "../sampling/domain.h"

namespace radisr::search {

using sampling::Domain;

// The log of that factor. The axis `held` is left out.
double barrier(const Vector& x, const Domain& domain, int held = -1);

// value + gradient' s - s' curvature s / 2.
struct Quadratic {
  Vector x;
  double value = -kInf;
  Vector gradient;
  Matrix curvature;
  // The barrier's weight. It grows with a misfit that the noise level has yet
  // to absorb.
  double heat = 1.0;
  int held = -1;  // An axis that steps leave alone.

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("x", self.x);
    visit("value", self.value);
    visit("gradient", self.gradient);
    visit("curvature", self.curvature);
    visit("heat", self.heat);
    visit("held", self.held);
  }

  // What a step gains without the barrier, and with it.
  double rise(const Vector& step) const;
  double gain(const Vector& step, const Domain& domain) const;
  // With the barrier, at x + step.
  Vector slope(const Vector& step, const Domain& domain) const;
  Matrix precision_root(const Vector& step, const Domain& domain) const;

  // The least ratio of an axis's variance, given the others, to its whole.
  double thinness(const Domain& domain) const;

  // One standard deviation along its longest axis, as if no bound were near.
  Vector ridge(const Domain& domain) const;

  Vector best_step(const Domain& domain) const;

  // Learns from the gradient at the end of a step, which becomes its own.
  void learn(const Vector& step, const Vector& next_gradient);
};

}  // namespace radisr::search

#endif
