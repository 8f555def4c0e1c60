// The search for the modes: a spread of points over the domain, and climbs from
// those that look like the foot of a hill not yet climbed.
#ifndef RADISR_CORE_SEARCH_SEARCH_H
#define RADISR_CORE_SEARCH_SEARCH_H

#include "survey.h"

namespace radisr {

// A mode that was of real mass when found, and seemed apart from the others.
struct Hill {
  int mode = 0;
  bool guessed = false;
  int returns_before = 0;  // The run of returns that its finding broke.
  bool joined = false;     // The draws have linked it to an earlier hill.

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("mode", self.mode);
    visit("guessed", self.guessed);
    visit("returns_before", self.returns_before);
    visit("joined", self.joined);
  }
};

class Search {
 public:
  // The next points, or none if it is the sampling's turn.
  Request ask(const Evaluations& seen, const Domain& domain,
              const Budget& budget, std::uint64_t seed);
  // The answers to the last request are the last evaluations.
  void tell(const Evaluations& seen, const Domain& domain, int n_new);

  // Hands over to the sampling. The highest point must then belong to some
  // mode, however poorly known.
  void rest(const Evaluations& seen, const Domain& domain);

  // In the order found. A mode is never removed or changed.
  const std::vector<Mode>& modes() const { return modes_; }
  // High places that climbs have passed through, often along a thin ridge.
  const std::vector<Mode>& waypoints() const { return waypoints_; }
  int n_real_modes() const;
  // The position, from 1, of the last mode found that has real mass.
  int last_real_mode() const;

  // Modes with one label are parts of one hill, as on a curved ridge where each
  // climb stops at a different place.
  void join_hills(const Indices& labels);

  // Whether enough climbs in a row have found nothing new: enough to trust the
  // result, and enough to stop looking.
  bool credible() const;
  bool settled() const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("ascents", self.ascents_);
    visit("modes", self.modes_);
    visit("waypoints", self.waypoints_);
    visit("asked", self.asked_);
    visit("guesses", self.guesses_);
    visit("guessed", self.guessed_);
    visit("tried", self.tried_);
    visit("noise", self.noise_);
    visit("probed", self.probed_);
    visit("spent", self.spent_);
    visit("spread", self.spread_);
    visit("started", self.started_);
    visit("returns", self.returns_);
    visit("dead_ends", self.dead_ends_);
    visit("hills", self.hills_);
    visit("idle_guesses", self.idle_guesses_);
    visit("false_starts", self.false_starts_);
    visit("followers", self.followers_);
    visit("resting", self.resting_);
  }

 private:
  // A mode matters when its log mass is within this of the largest.
  static constexpr double kRealMass = 6.0;

  Matrix spread_points(int n, const Domain& domain, std::uint64_t seed);
  Matrix noise_points(const Evaluations& seen, const Domain& domain);
  void read_noise(const Evaluations& seen);

  int find_lead(const Evaluations& seen) const;
  int choose_start(const Evaluations& seen, const Domain& domain);
  void begin_climb(int start, const Evaluations& seen, const Domain& domain);
  bool has_first_claim(const Budget& budget) const;
  double share(const Budget& budget) const;
  bool wants_more(const Budget& budget) const;

  void review(const Domain& domain);
  bool joins(const Climb& climb, const Mode& mode) const;
  bool explained(const Vector& x, double value, const Mode& mode) const;
  bool real(const Mode& mode) const;
  double best_value() const;
  void record_waypoint(const Ascent& ascent, const Domain& domain);
  void record_mode(Mode mode, Origin origin, const Domain& domain);
  void record_end(Origin origin, bool returned);
  int returns() const;
  // Separate hills. One that was guessed from another counts as a half.
  double n_hills() const;

  std::vector<Ascent> ascents_;
  std::vector<Mode> modes_;
  std::vector<Hill> hills_;
  std::vector<Mode> waypoints_;
  Indices asked_;    // How many points each ascent is waiting for.
  Matrix guesses_;   // Mirror images that are still to be evaluated.
  Indices guessed_;  // Evaluations that were such guesses.
  Indices tried_;    // Evaluations that were climbed from, or need not be.
  double noise_ = kNaN;
  int probed_ = -1;  // The evaluation at which the noise was measured.
  int spent_ = 0;
  int spread_ = 0;
  int started_ = 0;
  // Since the last new hill: blind climbs that came back to a mode of real
  // mass,
  // and those that ended anywhere else.
  int returns_ = 0;
  int dead_ends_ = 0;
  int idle_guesses_ = 0;  // Climbs from guesses that found nothing new.
  int false_starts_ = 0;  // All dead ends.
  int followers_ = 0;     // Climbs that met one whose survey is not finished.
  bool resting_ = false;
};

}  // namespace radisr

#endif
