// The search for the modes. Ascents start from a spread of points, from the
// best and from those that the known modes explain least, and from the
// images of each mode. Most end early, when they meet an earlier one's trail.
// The search is settled once enough have come back to known modes.
#ifndef RADISR_CORE_SEARCH_SEARCH_H
#define RADISR_CORE_SEARCH_SEARCH_H

#include "probe.h"
#include "rim.h"
#include "search_ascent.h"
#include "trails.h"
#include "valleys.h"

namespace radisr::search {

using sampling::Evaluations;

enum class Effort : std::uint8_t { kLocal, kStandard, kThorough };

// What one step works with.
struct Setting {
  const Evaluations& seen;
  const Domain& domain;
  const Matrix& prior_draws;
  Effort effort;
  int width;    // Of a round, or 0 if the model runs one point at a time.
  int left;     // Model runs.
  bool afford;  // Whether a round may be filled with more of the spread.
  std::uint64_t seed;
};

// What is known of a mode besides its summit.
struct Hill {
  int ascent = 0;
  bool twin = false;       // It was guessed from another, and is no higher.
  int returns_before = 0;  // The run of returns that its finding broke.
  bool joined = false;     // The draws have linked it to an earlier hill.

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("ascent", self.ascent);
    visit("twin", self.twin);
    visit("returns_before", self.returns_before);
    visit("joined", self.joined);
  }
};

class Search {
 public:
  // The next points. A settled search goes on looking if it is asked.
  Request ask(const Setting& setting);
  // The answers to the last request are the last evaluations.
  void tell(const Setting& setting);

  // For a budget that is running out: the highest ascent's place becomes a
  // mode, however poorly known.
  void make_do(const Setting& setting);

  // Both in the order found, and never changed.
  const std::vector<Summit>& modes() const { return modes_; }
  const std::vector<Summit>& shelves() const { return shelves_; }

  // Modes with one label are parts of one hill, as on a ring.
  void join_hills(const Indices& labels);

  // What the schedule and the verdict need to know.
  Record status(const Setting& setting) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("probe", self.probe_);
    visit("ascents", self.ascents_);
    visit("parked", self.parked_);
    visit("trails", self.trails_);
    visit("valleys", self.valleys_);
    visit("rim", self.rim_);
    visit("modes", self.modes_);
    visit("hills", self.hills_);
    visit("shelves", self.shelves_);
    visit("level", self.level_);
    visit("noise", self.noise_);
    visit("guesses", self.guesses_);
    visit("guessed", self.guessed_);
    visit("along", self.along_);
    visit("tried", self.tried_);

    visit("layout", self.layout_);
    visit("quadratic", self.quadratic_);
    visit("n_rounds", self.n_rounds_);
    visit("n_spread", self.n_spread_);
    visit("n_begun", self.n_begun_);
    visit("returns", self.returns_);
    visit("n_across", self.n_across_);
    visit("dead_ends", self.dead_ends_);
    visit("all_dead_ends", self.all_dead_ends_);
    visit("idle_guesses", self.idle_guesses_);
    visit("n_blank", self.n_blank_);
    visit("n_kinked", self.n_kinked_);
    visit("n_roamed", self.n_roamed_);
  }

 private:
  // A mode matters when its log mass is within this of the largest.
  static constexpr double kRealMass = 6.0;
  // The density is rugged once climbs have stopped on so many kinks or steps.
  static constexpr int kRugged = 2;
  enum class Known : std::uint8_t { kUntested, kYes, kNo };

  // Planning, in search.cpp.
  Request spread(int n, const Setting& setting);
  static int wanted_starts(int n);
  Request line_tests(const Setting& setting);
  bool level_holds(const Vector& values, const Domain& domain) const;
  void read_lines(const Vector& values, const Setting& setting);
  Vector heights(const Setting& setting) const;
  bool fresh(int i) const;
  int find_lead(const Setting& setting, Origin& origin) const;
  double floor(const Setting& setting) const;
  Indices starts(const Setting& setting) const;
  Indices open_starts(const Setting& setting) const;
  int best_start(const Setting& setting) const;
  Request test_valleys(int first, const Setting& setting);
  void begin(int start, Origin origin, const Setting& setting);
  bool resume_parked(const Setting& setting);
  void begin_more(bool valleys_out, const Setting& setting);
  Request step(Ascent& ascent, int width, const Setting& setting, Rng& rng);

  // Bookkeeping, in search_modes.cpp.
  void review(const Setting& setting);
  bool ends_here(Ascent& ascent, double highest, const Setting& setting);
  int mode_reached(const Ascent& ascent, const Domain& domain) const;
  void meet(const Ascent& ascent, int owner);
  void record_kink();
  void record_end(const Ascent& ascent, bool returned);
  bool makeshift() const;
  void guess_images(const Summit& mode, int held, const Setting& setting);
  void guess_along(const Ascent& ascent, const Summit& mode,
                   const Setting& setting);
  void record_mode(const Ascent& ascent, const Setting& setting);
  void record_shelf(const Summit& shelf, const Domain& domain);

  // How far it has come, in search_status.cpp.
  bool real(const Summit& mode) const;
  int best_mode() const;
  double best_height() const;
  bool rugged() const { return n_kinked_ >= kRugged; }
  int returns() const;
  double n_hills() const;
  int n_found() const;
  bool misled() const;
  bool urgent(const Setting& setting) const;
  bool has_unrecorded(const Setting& setting) const;
  bool credible(const Setting& setting) const;
  bool exhausted(const Setting& setting) const;
  double wanted_returns(const Setting& setting) const;
  bool lacks_across(const Setting& setting) const;

  Probe probe_;
  std::vector<Ascent> ascents_;
  std::vector<Ascent> parked_;  // Stuck climbs, which a swarm may take on.
  Trails trails_;
  Valleys valleys_;
  Rim rim_;
  std::vector<Summit> modes_;
  std::vector<Hill> hills_;  // One for each mode.
  std::vector<Summit> shelves_;
  Level level_;
  double noise_ = 0.0;
  std::vector<Vector> guesses_;  // Images that are still to be evaluated.
  Indices guessed_;              // Evaluations that were such images.
  Indices along_;                // Which of those lie along a mode's ridge.
  Indices tried_;                // Evaluations that were climbed from.
  Indices layout_;               // The sizes of the last request's parts.
  Known quadratic_ = Known::kUntested;
  int n_rounds_ = 0;
  int n_spread_ = 0;
  int n_begun_ = 0;
  int n_across_ = 0;  // Those of them that began across a valley.
  // Since the last new hill: blind ascents that came back to a mode of real
  // mass, and those that ended anywhere else.
  int returns_ = 0;
  int dead_ends_ = 0;
  int all_dead_ends_ = 0;
  int idle_guesses_ = 0;  // Ascents from images that found nothing new.
  int n_blank_ = 0;       // Points spread while none was fit to climb from.
  int n_kinked_ = 0;
  int n_roamed_ = 0;
};

}  // namespace radisr::search

#endif
