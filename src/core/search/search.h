// The search for the modes. Ascents start from a spread of points, from the
// best and from those that the known modes explain least, and from the
// images of each mode. Most end early, when they meet an earlier one's trail.
// The search is settled once enough have come back to known modes.
#ifndef RADISR_CORE_SEARCH_SEARCH_H
#define RADISR_CORE_SEARCH_SEARCH_H

#include "guesses.h"
#include "improper_check.h"
#include "probe.h"
#include "starts.h"
#include "trails.h"
#include "valleys.h"

namespace radisr::search {

class Search {
 public:
  // The next points. A settled search goes on looking if it is asked.
  Request ask(const Setting& setting);
  // The answers to the last request are the last evaluations.
  void tell(const Setting& setting, const Covered& covered);

  // For a budget that is running out: the highest ascent's place becomes a
  // mode, however poorly known.
  void make_do(const Setting& setting);

  const Modes& modes() const { return modes_; }
  // Modes with one label are parts of one hill.
  void join_hills(const Indices& labels) { modes_.join(labels); }

  // What the schedule and the verdict need to know.
  Record status(const Setting& setting) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    Modes::fields(self.modes_, visit);
    visit("ascents", self.ascents_);
    visit("starts", self.starts_);
    visit("guesses", self.guesses_);
    visit("valleys", self.valleys_);
    visit("trails", self.trails_);
    visit("probe", self.probe_);
    visit("level", self.level_);
    visit("quadratic", self.quadratic_);
    visit("improper", self.improper_);
    visit("layout", self.layout_);
    visit("n_rounds", self.n_rounds_);
  }

 private:
  enum class Known : std::uint8_t { kUntested, kYes, kNo };

  // A point that must be climbed from, if `row` is not -1.
  struct Lead {
    int row = -1;
    Origin origin = Origin::kBlind;
  };

  // The parts of a round, in search.cpp.
  Request spread(int n, const Setting& setting) {
    return starts_.spread(n, modes_, level_, setting);
  }
  Request test_valleys(const Setting& setting);
  Request step(Ascent& ascent, int width, const Setting& setting, Rng& rng);
  void add_steps(Request& request, const Setting& setting, Rng& rng);
  int n_to_spread(int n_asked, bool across, const Setting& setting);
  void read_probe(const Vector& values, const Setting& setting);
  void read_lines(const Vector& values, const Setting& setting);

  // How ascents begin, in search_begin.cpp.
  int n_begun() const { return length(starts_.taken()); }
  Lead find_lead(const Setting& setting) const;
  int best_image(const Setting& setting) const;
  Indices usable_starts(const Setting& setting) const;
  Indices fresh_starts(const Setting& setting) const;
  void begin(const Lead& start, const Setting& setting);
  void begin_more(bool valleys_out, const Setting& setting);

  // How they end, in search_end.cpp.
  bool ends_here(Ascent& ascent, double highest, const Setting& setting,
                 const Covered& covered);
  void meet(const Ascent& ascent, int owner);
  void record_end(const Ascent& ascent, bool returned);
  void record_mode(const Ascent& ascent, const Setting& setting);

  // How far it has come, in search_status.cpp.
  double best_height() const;
  double wanted_returns(const Setting& setting) const;
  bool lacks_across(const Setting& setting) const;
  bool following_up() const;
  bool urgent(const Setting& setting) const;
  bool has_unrecorded(const Setting& setting) const;
  bool exhausted(const Setting& setting) const;
  bool credible(const Setting& setting) const;

  Modes modes_;
  std::vector<Ascent> ascents_;
  Starts starts_;
  Guesses guesses_;
  Valleys valleys_;
  Trails trails_;
  // What kind of density it is.
  Probe probe_;
  Level level_;
  Known quadratic_ = Known::kUntested;
  ImproperCheck improper_;
  Indices layout_;  // The sizes of the last request's parts.
  int n_rounds_ = 0;
};

}  // namespace radisr::search

#endif
