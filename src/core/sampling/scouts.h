// Single runs of the model where mass could lie that the proposal never
// reaches: on a broad shoulder, which has no summit of its own, or far along a
// ridge. Each is a draw from a shelf, a normal guess at such mass.
#ifndef RADISR_CORE_SAMPLING_SCOUTS_H
#define RADISR_CORE_SAMPLING_SCOUTS_H

#include "atlas.h"

namespace radisr::sampling {

// The same shelf, wider by a factor, but not wider than the domain.
Summit widened(Summit shelf, double factor, const Domain& domain);

class Scouts {
 public:
  // Looks around a mode on ever wider scales.
  void surround(const Summit& summit, const Domain& domain);
  // Looks at a place that a climb has passed through.
  void visit(const Summit& shelf);
  // Looks, with no delay, for the mass around a run that was high.
  void follow_up(const Summit& shelf);
  bool following_up() const;

  // Forgets the places that are too light, or that the proposal reaches.
  void sift(const Atlas& atlas, double log_z, const Domain& domain, Rng& rng);
  // At most n points, around the modes alone unless `all`.
  Request ask(int n, bool all, const Domain& domain, Rng& rng);
  // The shelves that have proved to hold mass. The answers start at `at`.
  std::vector<Summit> tell(const Evaluations& seen, int at, const Atlas& atlas,
                           double log_z, const Domain& domain);

  bool done() const { return waiting_.empty() && out_.empty(); }

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("waiting", self.waiting_);
    visit("out", self.out_);
  }

 private:
  struct Errand {
    Summit shelf;
    // Around a mode: how many wider shelves are already on their way. For a
    // place of a climb it is negative.
    int ahead = -1;
    bool urgent = false;

    template <typename Self, typename Visit>
    static void fields(Self& self, Visit& visit) {
      visit("shelf", self.shelf);
      visit("ahead", self.ahead);
      visit("urgent", self.urgent);
    }
  };

  std::vector<Errand> waiting_;
  std::vector<Errand> out_;
};

}  // namespace radisr::sampling

#endif
