// Follows a thin bent ridge to both of its ends, as one profiles a likelihood.
// At each step along the leading axis it foretells the ridge's place from the
// last few, and measures the cut across it. Draws would lose such a ridge, and
// with it the mass in its long ends.
#ifndef RADISR_CORE_SEARCH_TRACE_H
#define RADISR_CORE_SEARCH_TRACE_H

#include "level.h"

namespace radisr::search {

class Trace {
 public:
  Trace() = default;
  // The curvature at the mode, and the survey's straight reach around it. A
  // noise level is held, as its funnel would blur the cuts.
  Trace(const sampling::Mode& curved, const sampling::Mode& straight,
        const Level& level, const sampling::Domain& domain);

  sampling::Request ask(const sampling::Domain& domain) const;
  void tell(const Vector& values, const sampling::Domain& domain);

  bool done() const { return arms_[0].ended && arms_[1].ended; }
  // Gives a mode the cuts, if there are enough to make a ridge.
  void add_to(sampling::Mode& mode) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("lead", self.lead_);
    visit("top", self.top_);
    visit("level", self.level_);
    visit("level_sd", self.level_sd_);
    visit("tangent", self.tangent_);
    visit("cuts", self.cuts_);
    visit("arms", self.arms_);
  }

 private:
  struct Arm {
    double step = 0.0;  // Along the leading axis, with its sign.
    sampling::Mode guess;
    // How far the first guess at this step missed, and the latest.
    double first_miss = 0.0;
    double miss = 0.0;
    bool close = false;
    int corrections = 0;
    int failures = 0;
    int n_cuts = 0;
    bool ended = false;
    bool walled = false;  // A bound caused one of its latest failures.

    template <typename Self, typename Visit>
    static void fields(Self& self, Visit& visit) {
      visit("step", self.step);
      visit("guess", self.guess);
      visit("first_miss", self.first_miss);
      visit("close", self.close);
      visit("miss", self.miss);
      visit("corrections", self.corrections);
      visit("failures", self.failures);
      visit("n_cuts", self.n_cuts);
      visit("ended", self.ended);
      visit("walled", self.walled);
    }
  };

  double profile(double value, int n_axes) const;
  void plan(Arm& arm, const sampling::Domain& domain) const;
  sampling::Request points(const Arm& arm,
                           const sampling::Domain& domain) const;
  static bool correct(Arm& arm, const Vector& values,
                      const sampling::Domain& domain);
  bool measure(Arm& arm, const Vector& values, const sampling::Domain& domain);
  void accept(Arm& arm, const sampling::Mode& cut, double turn);

  int lead_ = 0;
  double top_ = 0.0;
  Level level_;
  double level_sd_ = 0.0;
  Vector tangent_;  // For a unit of the leading axis.
  std::vector<sampling::Mode> cuts_;
  std::vector<Arm> arms_;
};

}  // namespace radisr::search

#endif
