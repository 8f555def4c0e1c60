// Checks of the emulator far out in each tail of each parameter. A hundred
// draws seldom go there, yet a long tail, or a ridge that runs on, can hold
// enough mass to move log Z and a mean. A tail passes once the emulator has
// foretold the model's value at its far end, and is tested again if that end
// moves. A long tail, which holds much of a variance, must then pass along its
// length.
#ifndef RADISR_CORE_SAMPLING_TAILS_H
#define RADISR_CORE_SAMPLING_TAILS_H

#include "domain.h"

namespace radisr::sampling {

// A region's auxiliary points, with the emulator's view of them.
struct TailView {
  Matrix x;
  Vector weights;  // As shares of the whole posterior.
  Vector log_emulated;
  Vector log_jacobian;
};

// How many sd each point lies from the mean of one axis, on the user's scale.
Vector user_scores(const Matrix& x, const Vector& weights, int axis,
                   const Domain& domain);

// How closely a test must agree, from the log errors at a batch's draws.
double tail_tolerance(Vector errors);

class TailChecks {
 public:
  // At most n points. With none, it still notes which tails are open.
  Request ask(const TailView& view, int n, const Domain& domain);
  int n_asked() const { return length(asked_); }
  void tell(const Vector& values, double tolerance);

  int n_open() const { return n_open_; }

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("proved", self.proved_);
    visit("tolerances", self.tolerances_);
    visit("tries", self.tries_);
    visit("asked", self.asked_);
    visit("ends", self.ends_);
    visit("expected", self.expected_);
    visit("n_open", self.n_open_);
  }

 private:
  // By tail, the lower and then the upper of each axis, and then their long
  // parts: how far out it has passed, with the tail's sign, within what, and
  // the failures since.
  Vector proved_;
  Vector tolerances_;
  Vector tries_;
  // The tests in hand: their tails, the ends that they stand for, and the
  // emulator's values.
  Indices asked_;
  Vector ends_;
  Vector expected_;
  int n_open_ = 1;
};

}  // namespace radisr::sampling

#endif
