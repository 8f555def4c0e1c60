// The curve along which a climb steps. Products of parameters are straight in
// logs, and sums are not, so the positive axes share a bend between 0, which is
// straight, and 1, which is their logs. It is the bend under which the recent
// steps were nearest to parabolas, which costs no run to tell.
#ifndef RADISR_CORE_SEARCH_PATH_H
#define RADISR_CORE_SEARCH_PATH_H

#include "quadratic.h"

namespace radisr::search {

class Path {
 public:
  // The move on one axis from x, for a step that sets out as `move`.
  double bent(int axis, double x, double move, const Domain& domain) const;

  // Moves a model to x, so that it keeps its shape in the bent coordinates.
  // Returns the step, as seen from there.
  Vector carry(Quadratic& model, const Vector& x, const Domain& domain) const;

  // From a step's gain, and the gradients at its two ends.
  void learn(const Vector& from, const Vector& from_slopes, const Vector& to,
             const Vector& to_slopes, double rise, const Domain& domain);

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("bend", self.bend_);
    visit("pull", self.pull_);
    visit("weight", self.weight_);
  }

 private:
  bool bends(int axis, const Domain& domain) const;

  double bend_ = 0.0;
  // The two sums of the bend's least-squares estimate.
  double pull_ = 0.0;
  double weight_ = 0.0;
};

}  // namespace radisr::search

#endif
