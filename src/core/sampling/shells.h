// Checks for mass that the proposal never reaches, such as a broad shoulder,
// which has no mode of its own. Each makes a normal guess at such mass, and
// runs the model once on the shell where that normal's draws would lie.
#ifndef RADISR_CORE_SAMPLING_SHELLS_H
#define RADISR_CORE_SAMPLING_SHELLS_H

#include "piecewise.h"

namespace radisr::sampling {

// The same normal, wider by a factor, but not wider than the domain.
Mode widened(Mode guess, double factor, const Domain& domain);

class ShellChecks {
 public:
  // Looks around a mode on ever wider scales.
  void surround(const Mode& mode, const Domain& domain);
  // Looks at one guess.
  void add(const Mode& guess);
  // Looks first of all for the mass around a run that was high.
  void follow_up(const Mode& guess);
  bool following_up() const;

  // Forgets the guesses that are too light, or that the proposal reaches.
  void sift(const Piecewise& pieces, double log_z, const Domain& domain,
            Rng& rng);
  // At most n points.
  Request ask(int n, const Domain& domain, Rng& rng);
  int n_asked() const { return length(out_); }
  // The guesses that have proved to hold mass. The answers start at `at`.
  std::vector<Mode> tell(const Evaluations& seen, int at,
                         const Piecewise& pieces, double log_z,
                         const Domain& domain);

  bool done() const { return waiting_.empty() && out_.empty(); }

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("waiting", self.waiting_);
    visit("out", self.out_);
  }

 private:
  struct Shell {
    Mode guess;
    // Around a mode: how many wider shells are already on their way.
    // Elsewhere it is negative.
    int ahead = -1;
    bool urgent = false;

    template <typename Self, typename Visit>
    static void fields(Self& self, Visit& visit) {
      visit("guess", self.guess);
      visit("ahead", self.ahead);
      visit("urgent", self.urgent);
    }
  };

  std::vector<Shell> waiting_;
  std::vector<Shell> out_;
};

}  // namespace radisr::sampling

#endif
