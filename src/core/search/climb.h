// A quasi-Newton ascent of a smooth density, stepped by ask() and tell().
//
// Differences are taken along the axes of the curvature learnt so far, so
// neither units nor thin ridges spoil them. A noise level is solved for apart.
#ifndef RADISR_CORE_SEARCH_CLIMB_H
#define RADISR_CORE_SEARCH_CLIMB_H

#include "level.h"
#include "path.h"

namespace radisr::search {

using sampling::Mode;
using sampling::Request;

// The first and second derivative along each axis, at x.
struct Profile {
  Vector x;
  Vector slopes;
  Vector seconds;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("x", self.x);
    visit("slopes", self.slopes);
    visit("seconds", self.seconds);
  }
};

class Climb {
 public:
  Climb() = default;
  // `blur` is the size of any slight noise in the values.
  Climb(const Vector& x, double value, const Level& level, double blur);

  // For a start that is already at a top, whose shape is about known. Without
  // that, the first differences would lose a thin ridge.
  void assume(const Matrix& root) { local_.curvature = cholesky_inverse(root); }

  // Tests whether the parameters are independent, and climbs each by itself
  // while they are. That reaches a top sooner, but another's trail no sooner.
  void try_apart() { apart_ = !level_.known(); }

  // Measures the whole curvature before its first step. That then aims at the
  // top of the start's own hill, where lesser steps drift onto a broader one.
  void measure_first() { full_ = true; }

  // With room for `width` points it spends more of them to save rounds.
  Request ask(int width, const Domain& domain);
  void tell(const Vector& values, const Domain& domain);

  bool arrived() const { return phase_ == Phase::kArrived; }
  // At a kink, a step or an edge of the support.
  bool stuck() const { return phase_ == Phase::kStuck; }
  // It has a new gradient, and has not yet tried the step.
  bool poised() const { return phase_ == Phase::kLine && lengths_.empty(); }
  int n_steps() const { return length(heights_) - 1; }
  // Whether the density has so far been an exact quadratic. A prior does not
  // scale with a noise level, which spoils later steps, so then the first
  // counts.
  bool exact() const { return quadratic_ || (began_exact_ && level_.known()); }

  const Quadratic& local() const { return local_; }
  const Level& level() const { return level_; }
  // The value that it would have at the best noise level.
  double height(const Domain& domain) const;
  // How far its value would rise, at its present level, to reach a height.
  double rise_to(double height, const Domain& domain) const;
  // The mean gain in height of its last n steps, or Inf before it has made
  // them.
  double pace(int n) const;

  // Where its model puts the top, with the value that it expects there.
  Mode aim(const Domain& domain) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("local", self.local_);
    visit("level", self.level_);
    visit("misfit", self.misfit_);
    visit("unmeasured", self.unmeasured_);
    visit("surprises", self.surprises_);
    visit("n_alone", self.n_alone_);
    visit("blur", self.blur_);
    visit("apart", self.apart_);
    visit("behind", self.behind_);
    visit("phase", self.phase_);
    visit("heights", self.heights_);
    visit("stalls", self.stalls_);
    visit("blocks", self.blocks_);
    visit("root", self.root_);
    visit("spacing", self.spacing_);
    visit("levels", self.levels_);
    visit("full", self.full_);
    visit("quadratic", self.quadratic_);
    visit("began_exact", self.began_exact_);
    visit("measured_at", self.measured_at_);
    visit("resolved", self.resolved_);
    visit("n_measured", self.n_measured_);
    visit("step", self.step_);
    visit("lengths", self.lengths_);
    visit("values", self.values_);
    visit("path", self.path_);
    visit("rise", self.rise_);
  }

 private:
  enum class Phase : std::uint8_t { kAxes, kSlope, kLine, kArrived, kStuck };

  // Quasi-Newton updates learn a curvature in about this many steps.
  static int learning_steps(int d) { return 2 * d + 4; }

  double rounding() const;
  double level_factor(const Domain& domain) const;
  bool level_is_due(const Domain& domain) const;
  void read_first_misfit(const Domain& domain);
  Request level_points(const Domain& domain);
  bool level_is_doubtful(double factor) const;
  // A pair along each axis, and one point along them all.
  Request axis_points(const Domain& domain) const;
  bool independent(const Vector& values) const;
  void read_axes(const Vector& values, const Domain& domain);
  Request slope_points(int width, const Domain& domain);
  bool read_level(const Vector& values, const Domain& domain);
  void read_slope(const Vector& values, const Domain& domain);
  double read_curvature(const Vector& rises);
  void release_level(const Domain& domain);
  void rescale(double factor);
  void plan_step(const Domain& domain);

  Vector along(double t, const Domain& domain) const;
  double gain_at(int k, const Domain& domain) const;
  Request line_points(int width, const Domain& domain);
  double next_length(const Domain& domain) const;
  void read_line(const Vector& values, const Domain& domain);
  void take_step(int k, const Domain& domain);

  Quadratic local_;
  Level level_;
  double misfit_ = 0.0;
  double unmeasured_ = 0.0;  // What steps have taken from it since.
  int surprises_ = 0;
  int n_alone_ = 0;  // Rounds in a row that only tried levels.
  double blur_ = 0.0;
  bool apart_ = false;  // The axes have so far been independent.
  Profile behind_;      // Where the last step began,
  double rise_ = 0.0;   // and what it gained.
  Phase phase_ = Phase::kAxes;
  Vector heights_;  // At the start, and after each step.
  int stalls_ = 0;
  int blocks_ = 0;  // Steps in a row that ran into zero density.

  // The differences in hand: the precision's root, their size in its units, the
  // two levels tried with them, and whether they measure the curvature too.
  Matrix root_;
  double spacing_ = 0.0;
  Vector levels_;
  bool full_ = false;
  bool quadratic_ = false;    // The last line was an exact parabola,
  bool began_exact_ = false;  // and the first.
  int measured_at_ = -1;      // The step at which the curvature was measured,
  bool resolved_ = false;     // and whether that showed its flattest direction.
  int n_measured_ = 0;

  // The direction of the line search, and then the step that was taken.
  Vector step_;
  Vector lengths_;
  Vector values_;
  Path path_;
};

}  // namespace radisr::search

#endif
