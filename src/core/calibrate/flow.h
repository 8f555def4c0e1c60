// An autoregressive density: each coordinate, given those before it, is a
// mixture of logistic densities whose settings a small network gives.
//
// A simulator's posterior is often a product of several L's and flat stretches,
// as when either of two rates may be the slow one. Components need a number
// that doubles with each L, and this does not.
#ifndef RADISR_CORE_CALIBRATE_FLOW_H
#define RADISR_CORE_CALIBRATE_FLOW_H

#include "../numerics/perceptron.h"
#include "axes.h"

namespace radisr::calibrate {

// Its points are rows in its axes, and it has no mass beyond their ends.
class Flow {
 public:
  Flow() = default;
  // Untrained, and scaled to the points.
  Flow(Axes axes, const Matrix& v, const Vector& weights, Rng& rng);

  bool empty() const { return networks_.empty(); }
  const Axes& axes() const { return axes_; }
  Vector middle() const { return from_axes(axes_, centre_); }  // As a `u`.
  // Whether its scales still suit these points.
  bool suits(const Matrix& v, const Vector& weights) const;

  // Raises the points' likelihood, going on from what it has learnt. The more
  // of them count, the longer it takes.
  void train(const Matrix& v, const Vector& weights, Rng& rng,
             const Executor& executor);

  // From a uniform number for each coordinate.
  Matrix place(const Matrix& uniform) const;
  // Such numbers as could have given the points, at random.
  Matrix uniforms(const Matrix& v, Rng& rng) const;
  Vector log_density(const Matrix& v) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("axes", self.axes_);
    visit("order", self.order_);
    visit("centre", self.centre_);
    visit("spread", self.spread_);
    visit("slopes", self.slopes_);
    visit("networks", self.networks_);
  }

 private:
  class Conditional;

  // Standardised, and in the order.
  Matrix inputs(const Matrix& v) const;
  // Of the coordinate that is k-th in the order.
  Conditional conditional(int k, const Matrix& earlier, Matrix outputs) const;

  Axes axes_;
  Indices order_;
  Vector centre_, spread_;
  // Column k is the linear regression of input k on those before it, and then
  // what that leaves. The networks learn the rest, in units of that.
  Matrix slopes_;
  std::vector<perceptron::Layers> networks_;
};

}  // namespace radisr::calibrate

#endif
