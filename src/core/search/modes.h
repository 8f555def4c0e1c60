// The modes found so far, and the tally of ascents that says whether there are
// more. Modes that the posterior's mass connects, as on a ring, are one hill.
#ifndef RADISR_CORE_SEARCH_MODES_H
#define RADISR_CORE_SEARCH_MODES_H

#include "search_ascent.h"

namespace radisr::search {

struct FoundMode : Mode {
  int ascent = 0;          // None, if it was made for want of runs.
  bool image = false;      // It was guessed from another, and is no higher.
  int returns_before = 0;  // The run of returns that its finding broke.
  bool joined = false;     // It lies on the hill of an earlier mode.

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    Mode::fields(self, visit);
    visit("ascent", self.ascent);
    visit("image", self.image);
    visit("returns_before", self.returns_before);
    visit("joined", self.joined);
  }
};

class Modes {
 public:
  // A mode is real, or matters, when its log mass is within this of the
  // largest.
  static constexpr double kRealMass = 6.0;

  // In the order found.
  const std::vector<FoundMode>& all() const { return modes_; }
  bool empty() const { return modes_.empty(); }
  int size() const { return length(modes_); }
  const FoundMode& operator[](int k) const { return modes_[k]; }

  const FoundMode& highest() const;
  const FoundMode& heaviest() const;
  double top() const { return empty() ? -kInf : highest().value; }
  bool real(const Mode& mode) const;
  std::vector<Mode> real_modes() const;
  // The first real mode of each hill.
  Indices hills() const;

  // Whether a point is too far from every mode to be part of it.
  bool apart(const Vector& x, const Domain& domain) const;
  // Whether a mode is part of a real one that is about as high.
  bool beside_real(const Mode& mode, const Domain& domain) const;
  // The mode within whose bulk the ascent stands, or -1.
  int reached(const Ascent& ascent, const Level& level,
              const Domain& domain) const;

  void add(Mode mode, const Ascent& ascent, const Domain& domain);
  void add_makeshift(Mode mode);
  // Counts an ascent that found no new hill.
  void count_end(const Ascent& ascent, bool returned);
  // Counts other evidence that is as good as so many returns.
  void credit(int n) { returns_ += n; }
  // Modes with one label are one hill.
  void join(const Indices& labels);

  // Blind ascents that came back to a real mode, since the last new hill.
  int returns() const;
  // Those that ended anywhere else, ever.
  int dead_ends() const { return all_dead_ends_; }
  // An image counts for little, being no sign of yet more.
  double n_hills() const;
  // The hills that were not guessed from another.
  int n_unrelated() const;
  // Whether a mode that was once the best has turned out to hold no real mass.
  bool misled() const;
  // Whether a mode was made for want of runs, and so may be no true one.
  bool makeshift() const;
  // The sd of the values at the highest mode.
  double noise() const { return noise_; }
  // Values that differ by less than this are as good as equal.
  double blur() const { return 1.0 + 3.0 * noise_; }

  // The returns that settle a standard search.
  double wanted_returns() const;
  // Whether there are that many, and whether there are enough to believe it.
  bool has_returns(double wanted) const;
  bool credible(double wanted, bool exhausted) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("modes", self.modes_);
    visit("returns", self.returns_);
    visit("dead_ends", self.dead_ends_);
    visit("all_dead_ends", self.all_dead_ends_);
    visit("noise", self.noise_);
  }

 private:
  std::vector<FoundMode> modes_;
  int returns_ = 0;
  int dead_ends_ = 0;  // Since the last new hill.
  int all_dead_ends_ = 0;
  double noise_ = 0.0;
};

}  // namespace radisr::search

#endif
