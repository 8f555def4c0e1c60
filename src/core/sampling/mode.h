// A summit of the density, and the shape of the mass around it.
#ifndef RADISR_CORE_SAMPLING_MODE_H
#define RADISR_CORE_SAMPLING_MODE_H

#include "../numerics/linalg.h"
#include "domain.h"

namespace radisr {

// The density near a point: value + gradient' s - s' curvature s / 2.
struct Quadratic {
  Vector x;
  double value = -kInf;
  Vector gradient;
  Matrix curvature;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("x", self.x);
    visit("value", self.value);
    visit("gradient", self.gradient);
    visit("curvature", self.curvature);
  }

  double at(const Vector& point) const;

  // The best step that stays inside the domain and is not too long to trust.
  Vector best_step(const Domain& domain) const;

  // The root of a covariance for the mass nearby, which allows for the bounds.
  Matrix spread(const Domain& domain) const;
};

struct Mode {
  Quadratic local;
  Matrix root;  // Of the covariance of its mass.

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("local", self.local);
    visit("root", self.root);
  }

  Frame frame() const { return {local.x, root}; }
  // In standard deviations.
  double squared_distance(const Vector& x) const {
    const Vector z = frame().whiten(x);
    return dot(z, z);
  }
  // Up to a constant that all modes share.
  double log_mass() const { return local.value + log_determinant(root); }
};

}  // namespace radisr

#endif
