// Points spread over the domain, and the choice among them of where to climb.
#ifndef RADISR_CORE_SEARCH_STARTS_H
#define RADISR_CORE_SEARCH_STARTS_H

#include "modes.h"
#include "setting.h"

namespace radisr::search {

class Starts {
 public:
  // The next n points of the spread. Draws from the prior come first. Once the
  // noise level is known they share it, so that their values compare.
  Request spread(int n, const Modes& modes, const Level& level,
                 const Setting& setting);
  int n_spread() const { return n_spread_; }

  // Notes n more points that were spread for want of any to climb from. True
  // each time that they have cost as much as a few climbs.
  bool count_blank(int n, int d);

  // An ascent begins at this evaluation, be it of the spread or not.
  void take(int row) { taken_.push_back(row); }
  const Indices& taken() const { return taken_; }
  bool fresh(int row) const {
    return std::count(taken_.begin(), taken_.end(), row) == 0;
  }
  // Whether the first ascent began at a point of the user's.
  bool given(const Evaluations& seen) const {
    return !taken_.empty() && seen.roles[taken_[0]] == sampling::kGiven;
  }

  // The points of the spread that could be climbed from. A value under `low`
  // that several share exactly has no slope to follow.
  static Indices usable(const Evaluations& seen, double low);

  // The highest fresh one of the `rows`, or -1 if their better half is taken.
  // `heights` are those of all evaluations.
  int choose(const Indices& rows, const Vector& heights) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("taken", self.taken_);
    visit("n_spread", self.n_spread_);
    visit("n_blank", self.n_blank_);
  }

 private:
  Indices taken_;
  int n_spread_ = 0;
  int n_blank_ = 0;
};

// Each evaluation's value at its own best noise level, as far as that can be
// told from the highest mode's.
Vector heights(const Modes& modes, const Level& level, const Setting& setting);

}  // namespace radisr::search

#endif
