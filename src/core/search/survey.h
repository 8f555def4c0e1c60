// Measures the shape of the density at the end of a climb: first its full
// curvature, then how far it really reaches along each principal axis.
#ifndef RADISR_CORE_SEARCH_SURVEY_H
#define RADISR_CORE_SEARCH_SURVEY_H

#include "climb.h"

namespace radisr {

// Only a blind start says how much of the domain drains to the known modes.
enum class Origin : std::uint8_t {
  kBlind,
  kGuess,  // An image of a known mode.
  kLead    // A point above every mode.
};

// A climb and then its survey, which may send the climb onwards.
class Ascent {
 public:
  Ascent() = default;
  Ascent(Climb climb, Origin origin)
      : climb_(std::move(climb)), origin_(origin) {}

  Request ask(const Domain& domain);
  void tell(const Vector& values, const Domain& domain);

  const Climb& climb() const { return climb_; }
  Origin origin() const { return origin_; }
  bool surveying() const { return phase_ != Phase::kClimb; }
  bool done() const { return phase_ == Phase::kDone; }

  // The best account so far of where the ascent stands.
  Mode mode(const Domain& domain) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("climb", self.climb_);
    visit("origin", self.origin_);
    visit("phase", self.phase_);
    visit("restarts", self.restarts_);
    visit("centre", self.centre_);
    visit("axes", self.axes_);
    visit("factors", self.factors_);
    visit("open", self.open_);
    visit("rounds", self.rounds_);
  }

 private:
  enum class Phase : std::uint8_t { kClimb, kCurvature, kReach, kDone };

  Matrix curvature_points(const Domain& domain);
  void read_curvature(const Vector& values, const Domain& domain);
  void start_reach(const Domain& domain);
  Matrix reach_points(const Domain& domain) const;
  void read_reach(const Vector& values, const Domain& domain);

  Climb climb_;
  Origin origin_ = Origin::kBlind;
  Phase phase_ = Phase::kClimb;
  int restarts_ = 0;
  Vector centre_;
  Matrix axes_;     // One standard deviation in each column.
  Vector factors_;  // What each should be multiplied by.
  Indices open_;    // The axes whose factor is not yet settled.
  int rounds_ = 0;
};

}  // namespace radisr

#endif
