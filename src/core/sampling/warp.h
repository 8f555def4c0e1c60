// The axes that the regions live in. Each bounded axis may be turned, if it is
// periodic, and then stretched near its bounds:
//
//   u = log(x + below) - log(1 + above - x),
//
// where an infinite offset drops its term, and two leave the axis as it is.
// Rates and scales are far closer to normal after that, and their ridges
// straighter.
#ifndef RADISR_CORE_SAMPLING_WARP_H
#define RADISR_CORE_SAMPLING_WARP_H

#include "../numerics/linalg.h"
#include "domain.h"

namespace radisr {

// Points of one region, in the working axes, with their weights.
struct Cloud {
  Matrix x;
  Vector weights;
};

struct Warp {
  Vector shift;
  Vector below;
  Vector above;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("shift", self.shift);
    visit("below", self.below);
    visit("above", self.above);
  }

  static Warp none(int d) {
    return {Vector(d), Vector(d, kInf), Vector(d, kInf)};
  }

  Matrix forward(Matrix x) const;
  Matrix back(Matrix u) const;
  // log |du / dx| at each point x.
  Vector log_jacobian(const Matrix& x) const;

  // A frame carried, to first order, from the working axes or back to them.
  Frame forward(const Frame& frame) const;
  Frame back(const Frame& frame) const;

  // The image of a bound, which is not turned.
  double stretch(int axis, double x) const;

  // Chooses the offsets under which normal densities fit the clouds best.
  // Returns whether that changed them.
  bool improve(const std::vector<Cloud>& clouds, const Domain& domain);

 private:
  double turn(int axis, double x, double sign) const;
  double slope(int axis, double x) const;
  double misfit(const std::vector<Cloud>& clouds) const;
};

}  // namespace radisr

#endif
