// A quasi-Newton ascent by finite differences, stepped by ask() and tell().
//
// Differences are taken on the scale of the local curvature, so units do not
// matter. On a noisy or stepped density they widen to the posterior's own
// scale.
#ifndef RADISR_CORE_SEARCH_CLIMB_H
#define RADISR_CORE_SEARCH_CLIMB_H

#include "../sampling/mode.h"

namespace radisr {

class Climb {
 public:
  Climb() = default;
  // `noise` is the size of the density's irregularities.
  Climb(const Vector& x, double value, double noise, const Domain& domain);

  // Carries on from a better model of the neighbourhood.
  void resume(Quadratic local, const Domain& domain);
  // Carries on from a better point that the climb had missed.
  void jump(const Vector& x, double value);

  Request ask(const Domain& domain);
  void tell(const Vector& values, const Domain& domain);

  bool done() const { return phase_ == Phase::kDone; }
  bool rough() const { return noise_ > 1e-4; }
  // Whether it has just measured its slope, and has had the steps to learn the
  // curvature.
  bool informed() const {
    return length(gains_) >= length(local_.x) &&
           (done() || (phase_ == Phase::kLine && heights_.empty()));
  }
  double noise() const { return noise_; }
  const Quadratic& local() const { return local_; }

  // Where the next step aims, or nothing if that is not yet known.
  Vector aim() const;
  // The mean gain of the last few steps; infinite until there are enough.
  double pace() const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("local", self.local_);
    visit("noise", self.noise_);
    visit("phase", self.phase_);
    visit("offsets", self.offsets_);
    visit("step", self.step_);
    visit("lengths", self.lengths_);
    visit("heights", self.heights_);
    visit("gains", self.gains_);
    visit("stalls", self.stalls_);
  }

 private:
  enum class Phase : std::uint8_t { kCentral, kForward, kLine, kDone };

  double resolution() const;
  void read_central(const Vector& values, const Domain& domain);
  void read_forward(const Vector& values);
  void read_line(double value, const Domain& domain);
  void learn_curvature(const Vector& gradient);
  void plan_step(const Domain& domain);
  void stall();
  Vector along(double t, const Domain& domain) const;

  Quadratic local_;
  double noise_ = 0.0;
  Phase phase_ = Phase::kCentral;
  Matrix offsets_;  // Of the differences in hand: one row an axis.
  Vector step_;     // The direction of the line search, then the step taken.
  Vector lengths_;  // Tried along it; the last is waiting for its height.
  Vector heights_;
  Vector gains_;
  int stalls_ = 0;
};

}  // namespace radisr

#endif
