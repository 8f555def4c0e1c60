// One climb by Levenberg-Marquardt, in the target's axes.
//
// Its Jacobians are by differences. A step that misses a curved valley is
// corrected from its own residual. The noise's unknowns are solved for at each
// Jacobian, which costs no model run.
//
// Under a wide prior most climbs stop on a plateau, where some parameters have
// lost their effect. So a climb ends only once a scan along each flat
// direction, from bound to bound, has found nothing higher.
#ifndef RADISR_CORE_CALIBRATE_MARQUARDT_H
#define RADISR_CORE_CALIBRATE_MARQUARDT_H

#include "target.h"
#include "trust_region.h"

namespace radisr::calibrate {

// A place that the climb has run.
struct Place {
  Vector v;
  Vector output;
  NoiseFit noise;
  double log_prior = 0.0;
  Vector residual;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("v", self.v);
    visit("output", self.output);
    visit("noise", self.noise);
    visit("log_prior", self.log_prior);
    visit("residual", self.residual);
  }

  double height() const {
    return noise.log_likelihood + noise.log_prior + log_prior;
  }
};

class Marquardt {
 public:
  Marquardt() = default;
  // It first asks for the output at `v`, and ends when less than `tolerance` is
  // left to gain in log density, and any `scans` have found no more.
  Marquardt(const Vector& v, const Vector& w, double tolerance, bool scans);

  // In the target's axes. None once it has ended.
  const Matrix& points() const { return points_; }
  bool has_ended() const { return points_.rows() == 0; }
  // With a column for each of the points.
  void tell(const Target& target, const Matrix& outputs);

  const Place& place() const { return place_; }
  int n_jacobians() const { return n_jacobians_; }
  // Whether it has had a Jacobian, and with it the three below.
  bool has_slopes() const { return n_jacobians_ > 0; }
  const Linearisation& linearisation() const { return linear_; }
  const Matrix& prior_curvature() const { return prior_curvature_; }
  Vector gradient() const;

  // Whether, at its present rate, it would never rise by `gap`.
  bool is_hopeless(double gap) const;
  // Takes no more steps from here, but still scans.
  void give_up(const Target& target);

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("points", self.points_);
    visit("tolerance", self.tolerance_);
    visit("place", self.place_);
    visit("heights", self.heights_);
    visit("differences", self.differences_);
    visit("varied", self.varied_);
    visit("jacobian", self.jacobian_);
    visit("linear", self.linear_);
    visit("prior_gradient", self.prior_gradient_);
    visit("prior_curvature", self.prior_curvature_);
    visit("radius", self.radius_);
    visit("hope", self.hope_);
    visit("moved", self.moved_);
    visit("misses", self.misses_);
    visit("step", self.step_);
    visit("tries", self.tries_);
    visit("trial", self.trial_);
    visit("scans", self.scans_);
    visit("scanning", self.scanning_);
    visit("n_jacobians", self.n_jacobians_);
  }

 private:
  void ask_differences(const Target& target);
  void take_differences(const Target& target, const Matrix& outputs);
  void take_jacobian(const Target& target);
  void expand_prior(const Target& target);
  double recent_gain(int n) const;
  bool is_near_top(const Target& target) const;

  Step propose(const Target& target, double radius) const;
  void ask_step(const Target& target, Step step);
  void take_trial(const Target& target, const Vector& output);
  Vector better_try(const Target& target) const;
  void accept_trial(const Target& target);
  void reject_trial(const Target& target);

  void ask_scan(const Target& target);
  void take_scan(const Target& target, const Matrix& outputs);

  Matrix points_;
  double tolerance_ = 0.0;
  Place place_;
  Vector heights_;  // At each Jacobian since the last scan.

  Vector differences_;
  Indices varied_;   // The axes of the differences that it waits for.
  Matrix jacobian_;  // While some of them are taken the other way.
  Linearisation linear_;
  Vector prior_gradient_;
  Matrix prior_curvature_;

  double radius_ = 0.0;
  double hope_ = kInf;  // The gain that the last Jacobian foresaw.
  bool moved_ = false;  // Since then.
  int misses_ = 0;
  Step step_;
  int tries_ = 0;  // Of this step.
  Place trial_;    // The best of those.

  bool scans_ = false;
  bool scanning_ = false;
  int n_jacobians_ = 0;
};

}  // namespace radisr::calibrate

#endif
