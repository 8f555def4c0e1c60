// An ascent that needs only the order of the values, for densities with noise,
// steps, kinks, hard edges or many small peaks. It is Hansen's evolution
// strategy with covariance adaptation, kept from shrinking below the width of
// the posterior.
#ifndef RADISR_CORE_SEARCH_EVOLUTION_H
#define RADISR_CORE_SEARCH_EVOLUTION_H

#include "../numerics/random.h"
#include "../sampling/domain.h"

namespace radisr::search {

// The root of an evolution strategy that starts with no knowledge of the scale.
Matrix spread_root(const Vector& x, const sampling::Domain& domain);

class Evolution {
 public:
  Evolution() = default;
  Evolution(const sampling::Mode& start, int width);
  sampling::Request ask(const sampling::Domain& domain, Rng& rng);
  void tell(const Vector& values, const sampling::Domain& domain);

  bool done() const { return done_; }
  int n_steps() const { return length(heights_); }
  // Its centre and spread, with the value of its better points.
  sampling::Mode mode() const;
  // The mean gain of its last n generations, or Inf before it has had them.
  double pace(int n) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("centre", self.centre_);
    visit("root", self.root_);
    visit("size", self.size_);
    visit("n", self.n_);
    visit("steps", self.steps_);
    visit("path", self.path_);
    visit("white_path", self.white_path_);
    visit("heights", self.heights_);
    visit("start", self.start_);
    visit("done", self.done_);
  }

 private:
  Vector centre_;
  Matrix root_;
  double size_ = 1.0;
  int n_ = 0;
  Matrix steps_;  // Of the generation in hand, in units of its size.
  Vector path_;
  Vector white_path_;
  Vector heights_;
  double start_ = -kInf;
  bool done_ = false;
};

}  // namespace radisr::search

#endif
