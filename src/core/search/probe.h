// Two rounds at the first start that tell what kind of density this is: whether
// it is smooth, stepped or noisy, and whether an axis is a noise level. Most of
// the points are the first climb's own.
#ifndef RADISR_CORE_SEARCH_PROBE_H
#define RADISR_CORE_SEARCH_PROBE_H

#include "climb.h"

namespace radisr::search {

class Probe {
 public:
  Probe() = default;
  Probe(const Vector& x, double value, const sampling::Evaluations& seen);

  Request ask(const Domain& domain) const;
  void tell(const Vector& values, const Domain& domain);

  bool begun() const { return !x_.empty(); }
  bool done() const { return !values_.empty() && suspects_.empty(); }

  // Differences are of no use on it.
  bool rough() const { return rough_; }
  bool noisy() const { return rough_ && blur_ > 0.0; }
  double blur() const { return blur_; }
  const Level& level() const { return level_; }
  // A climb from the probe's point, which has had its first round.
  Climb climb(const Domain& domain) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("x", self.x_);
    visit("value", self.value_);
    visit("low", self.low_);
    visit("depth", self.depth_);
    visit("values", self.values_);
    visit("suspects", self.suspects_);
    visit("level", self.level_);
    visit("blur", self.blur_);
    visit("rough", self.rough_);
  }

 private:
  Climb first_climb() const;
  Request first_round(const Domain& domain) const;
  Vector places(const Level& level, const Domain& domain) const;

  Vector x_;
  double value_ = -kInf;
  // The lowest start, where a misfit is nearly all of the depth.
  Vector low_;
  double depth_ = 0.0;
  Vector values_;
  std::vector<Level> suspects_;  // Axes of the right form, the best first.
  Level level_;
  double blur_ = 0.0;
  bool rough_ = false;
};

}  // namespace radisr::search

#endif
