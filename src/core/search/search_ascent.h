// One way up, from a start to a surveyed mode: a climb, or an evolution
// strategy where the density is rough, and then a survey, which may send it
// onwards.
#ifndef RADISR_CORE_SEARCH_SEARCH_ASCENT_H
#define RADISR_CORE_SEARCH_SEARCH_ASCENT_H

#include "climb.h"
#include "evolution.h"
#include "survey.h"
#include "trace.h"

namespace radisr::search {

// Only a blind start says how much of the domain drains to the known modes.
enum class Origin : std::uint8_t {
  kBlind,
  kGuess,  // An image of a known mode.
  kLead,   // Given by the user, or above every mode.
  kRidge   // Further along the ridge of a known mode.
};

struct Ascent {
  enum class Stage : std::uint8_t { kClimb, kEvolution, kSurvey, kTrace };

  int id = 0;
  Origin origin = Origin::kBlind;
  Stage stage = Stage::kClimb;
  Climb climb;
  Evolution evolution;
  Survey survey;
  Trace trace;
  bool across = false;  // A valley may part its start from the known modes.
  bool evolved = false;
  bool noisy = false;
  int restarts = 0;
  int n_asked = 0;
  int followers = 0;  // Blind ascents that have met its trail.

  // The place on a trail that it is testing the way to, and how often it has.
  int goal = -1;
  int n_tests = 0;
  double halfway = kNaN;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("id", self.id);
    visit("origin", self.origin);
    visit("stage", self.stage);
    visit("climb", self.climb);
    visit("evolution", self.evolution);
    visit("survey", self.survey);
    visit("trace", self.trace);
    visit("across", self.across);
    visit("evolved", self.evolved);
    visit("noisy", self.noisy);
    visit("restarts", self.restarts);
    visit("n_asked", self.n_asked);
    visit("followers", self.followers);
    visit("goal", self.goal);
    visit("n_tests", self.n_tests);
    visit("halfway", self.halfway);
  }

  Request ask(int width, const Domain& domain, Rng& rng);
  void tell(const Vector& values, const Level& level, const Domain& domain);

  // The blind starts whose fate it decides.
  int n_blind() const { return followers + (origin == Origin::kBlind ? 1 : 0); }

  bool climbing() const { return stage == Stage::kClimb; }
  bool stuck() const { return climbing() && climb.stuck(); }
  // It has reached a top, which has yet to be surveyed.
  bool on_top() const;
  bool measuring() const { return stage >= Stage::kSurvey; }
  bool done() const {
    return stage == Stage::kTrace ? trace.done() : measuring() && survey.done();
  }

  Vector position() const;
  // The value that it has, and that it expects at the best noise level.
  double reached() const;
  double height(const Domain& domain) const;
  // The mean gain of its recent steps.
  double pace(const Domain& domain) const;
  int n_steps() const {
    return evolved ? evolution.n_steps() : climb.n_steps();
  }
  // The best account so far of the mass around it.
  Mode mode(const Domain& domain) const;

  void begin_evolution(Evolution fresh);
  // An evolution strategy takes over its stuck climb.
  void unstick(int width, const Domain& domain);
  void begin_survey(const Domain& domain);
};

}  // namespace radisr::search

#endif
