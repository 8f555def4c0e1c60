// The places that the modes suggest, each of which gets one run. Ascents start
// from those that come out well.
#ifndef RADISR_CORE_SEARCH_GUESSES_H
#define RADISR_CORE_SEARCH_GUESSES_H

#include "modes.h"
#include "setting.h"

namespace radisr::search {

class Guesses {
 public:
  // Both take a mode that is not yet among the `known`.
  void add_images(const Mode& mode, int held, const Modes& known,
                  const Setting& setting);
  void add_along_ridge(const Mode& mode, const Ascent& ascent,
                       const Modes& known, const Domain& domain);
  // For a density that can have no other mode.
  void drop();

  bool waiting() const { return !waiting_.empty(); }
  // They will be the evaluations from `first` on.
  Request ask(int first);

  // The evaluations that were guesses, and those of them along a ridge.
  const Indices& rows() const { return rows_; }
  Indices ridge_rows() const;
  bool on_ridge() const { return !along_.empty(); }

  // An ascent has found nothing new.
  void count_end(const Ascent& ascent) {
    n_idle_ += ascent.origin == Origin::kGuess ? 1 : 0;
  }
  int n_idle() const { return n_idle_; }

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("waiting", self.waiting_);
    visit("rows", self.rows_);
    visit("along", self.along_);
    visit("n_idle", self.n_idle_);
  }

 private:
  std::vector<Vector> waiting_;
  Indices rows_;
  Indices along_;  // Positions in the rows, and then among those that wait.
  int n_idle_ = 0;
};

}  // namespace radisr::search

#endif
