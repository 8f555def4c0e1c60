// The places that climbs have passed through. A later climb ends as soon as one
// run shows that no valley lies between it and a higher place: from there on it
// would only repeat that trail.
#ifndef RADISR_CORE_SEARCH_TRAILS_H
#define RADISR_CORE_SEARCH_TRAILS_H

#include "climb.h"

namespace radisr::search {

class Trails {
 public:
  void add(const Vector& x, double height, int owner, bool mode = false);
  // A climb's trail becomes part of the one that it has met.
  void hand_over(int from, int to);
  int owner(int place) const { return owners_[place]; }

  // The place to test the way to, or -1: the highest or else the nearest of
  // those that the climb's gradient points at.
  int goal_for(const Climb& climb, int id, bool nearest,
               const Domain& domain) const;
  // For an evolution strategy, which has no gradient: the nearest higher mode,
  // or -1.
  int above(const Mode& evolution, int id, const Domain& domain) const;

  // The point to test, with the least value there that shows a clear way.
  Mode halfway(const Climb& climb, int place, const Domain& domain) const;
  Mode halfway(const Mode& evolution, int place, const Domain& domain) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("places", self.places_);
    visit("heights", self.heights_);
    visit("modes", self.modes_);
    visit("owners", self.owners_);
  }

 private:
  Vector at(int place, const Domain& domain) const;
  Vector way(const Climb& climb, int place, const Domain& domain) const;

  Vector places_;  // One after another.
  Vector heights_;
  Indices owners_;
  Indices modes_;  // The places that are.
};

}  // namespace radisr::search

#endif
