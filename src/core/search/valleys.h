// Which starts the known modes explain least. The highest starts nearly all lie
// on the broadest hill, so climbs from them say little of the others. But
// halfway from a start to the top of its own hill, most of the rise is made.
// One run there shows whether a mode is that top, for a tiny part of what a
// climb would cost.
#ifndef RADISR_CORE_SEARCH_VALLEYS_H
#define RADISR_CORE_SEARCH_VALLEYS_H

#include "modes.h"

namespace radisr::search {

class Valleys {
 public:
  // The points halfway from these starts to their nearest hills, but for
  // those that have run. They will be the
  // evaluations from `first` on.
  sampling::Request ask(const Indices& starts, const Modes& modes,
                        const sampling::Evaluations& seen, int first,
                        const Level& level, const Domain& domain);

  // Of these starts, the one with the most of its rise left halfway to any
  // mode, or -1 if none was tested. `heights` are those of all evaluations.
  int least_explained(const Indices& starts, const Modes& modes,
                      const Vector& heights, const Level& level) const;

  // The ascents that have begun across a valley.
  void count_ascent() { ++n_ascents_; }
  int n_ascents() const { return n_ascents_; }

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("starts", self.starts_);
    visit("modes", self.modes_);
    visit("rows", self.rows_);
    visit("n_ascents", self.n_ascents_);
  }

 private:
  // For each test: its start, its mode, and its own evaluation.
  Indices starts_;
  Indices modes_;
  Indices rows_;
  int n_ascents_ = 0;
};

}  // namespace radisr::search

#endif
