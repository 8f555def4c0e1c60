// The rounds of model runs that follow the search. Each refits the emulator,
// moves the population to it, and picks the next runs from that.
//
// The first rounds are hot, and run the model where the emulator is least sure.
// The later ones are draws with a known density. They give the estimate,
// however poor the emulator, and teach it too. An emulator that suddenly claims
// much more mass has mostly made it up, so a few runs try that claim first.
#ifndef RADISR_CORE_CALIBRATE_ROUNDS_H
#define RADISR_CORE_CALIBRATE_ROUNDS_H

#include "inner_sampler.h"
#include "ladder.h"
#include "outer_sampler.h"
#include "run_fits.h"
#include "surrogate.h"

namespace radisr::calibrate {

class Rounds {
 public:
  // The next points: joint ones if they are draws, and otherwise rows of `u`.
  // It
  // judges the earlier `batches` by the new emulator.
  Matrix ask(const Target& target, const std::vector<Mode>& modes,
             const Goals& goals, std::vector<Batch>& batches);
  // The run at each, or -1. Draws join the batches.
  void tell(const Target& target, const Indices& rows,
            std::vector<Batch>& batches);

  bool asks_draws() const { return !waiting_.log_density.empty(); }
  // Whether the last draws came after the hot rounds.
  bool has_cooled() const {
    return ladder_.has_ended() && population_.size() > 0;
  }
  // Whether they were made with all of the weighty modes in view.
  bool covers(const std::vector<Mode>& modes) const;

  const OuterSampler& outer() const { return outer_; }
  const Surrogate& surrogate() const { return surrogate_; }
  // That of the last draws, which is empty after a hot round.
  const Population& population() const { return population_; }

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("round", self.round_);
    visit("spent", self.spent_);
    visit("top", self.top_);
    visit("met", self.met_);
    visit("fits", self.fits_);
    visit("surrogate", self.surrogate_);
    visit("ladder", self.ladder_);
    visit("hot", self.hot_);
    visit("flattening", self.flattening_);
    visit("population", self.population_);
    visit("flows", self.flows_);
    visit("outer", self.outer_);
    visit("n_trials", self.n_trials_);
    visit("waiting", self.waiting_);
  }

 private:
  bool is_news(const Target& target, const Mode& mode) const;
  void take_up(const Target& target, const std::vector<Mode>& modes);
  void refit(const Target& target, const Mode& best, Seeds& seeds,
             const Population& last, double power, int most_nodes);
  Vector emulated_fits(const Target& target, const Matrix& u) const;
  Emulate hot_posterior(const Target& target) const;
  Emulate joint_posterior(const Target& target) const;

  Matrix ask_hot(const Target& target, const std::vector<Mode>& modes,
                 const Goals& goals, Rng& rng);
  Matrix ask_draws(const Target& target, const std::vector<Mode>& modes,
                   const Goals& goals, std::vector<Batch>& batches, Rng& rng);
  bool is_surprise(const Population& now,
                   const std::vector<Batch>& batches) const;
  Matrix ask_trial(const Target& target, const Population& now, int n,
                   Rng& rng);
  void tell_trial(const Target& target, const Indices& rows);

  int round_ = 0;
  int spent_ = 0;       // Since the ladder began.
  double top_ = -kInf;  // The best mode's height when the ladder began.
  Matrix met_;          // The modes that the population has met.
  RunFits fits_;
  Surrogate surrogate_;
  Ladder ladder_;
  Population hot_;
  double flattening_ = 0.0;  // The power of the population of the draws.
  Population population_;
  std::vector<Flow> flows_;
  OuterSampler outer_;
  int n_trials_ = 0;  // Since the last draws.
  // Unless it holds draws, it has no densities, and `log_emulated` no prior.
  Batch waiting_;
};

}  // namespace radisr::calibrate

#endif
