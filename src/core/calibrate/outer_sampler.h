// The batches of draws of one observation: how they are picked, how large they
// are, and what each is worth once the emulator has changed.
#ifndef RADISR_CORE_CALIBRATE_OUTER_SAMPLER_H
#define RADISR_CORE_CALIBRATE_OUTER_SAMPLER_H

#include "../sampling/estimate.h"
#include "population.h"

namespace radisr::calibrate {

// The draws of one round: their part of the ledger.
struct Batch : sampling::Draws {
  Matrix points;  // Joint.
  Indices rows;   // The run at each, or -1 where the prior is zero.
  bool spent = false;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    Draws::fields(self, visit);
    visit("points", self.points);
    visit("rows", self.rows);
    visit("spent", self.spent);
  }
};

struct Goals {
  double tol = 0.0;
  double se = 0.0;        // Of log Z so far, or 0.
  double more_ess = 0.0;  // The effective draws that are still wanted.
  int left = 0;           // Of the budget.
  int width = 0;          // The runs that workers can make at once.
  int most_nodes = 0;
  // Asks for draws, though the hot rounds are not over.
  bool hurry = false;
  double seed = 0.0;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("tol", self.tol);
    visit("se", self.se);
    visit("more_ess", self.more_ess);
    visit("left", self.left);
    visit("width", self.width);
    visit("most_nodes", self.most_nodes);
    visit("hurry", self.hurry);
    visit("seed", self.seed);
  }

  // About n runs: whole turns of the workers, and no stub of the budget left.
  int fitted(double n) const;
};

// Of the allowed variance of log Z, the emulator's integral may take this
// share.
constexpr double kInnerShare = 0.25;

// A population that was still growing may not have finished, so the estimate
// allows for as much again.
struct Growth {
  // Squares: of the share of the mass that the draws have found, and that the
  // inner layer was finding when it stopped.
  double by_draws = 0.0;
  double inner = 0.0;
  double unreached = 0.0;  // As for a Population.

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("by_draws", self.by_draws);
    visit("inner", self.inner);
    visit("unreached", self.unreached);
  }
};

class OuterSampler {
 public:
  // Foresees the next batch's variance, from the last batch if that is
  // `comparable`, and from the emulator's `own`.
  void foresee(const std::vector<Batch>& batches, double own, bool comparable);

  // Sets what each batch is worth under the newest emulator and its population.
  // Gives the square of the share of the mass that was found during the later
  // half of the draws.
  double judge(std::vector<Batch>& batches, const Emulate& emulate,
               const Population& now) const;

  void note_growth(Growth growth) { growth_ = growth; }

  // The variance of a residual in the newest batch.
  double expected() const { return expected_; }

  // Enough to finish, if that is not much more than a `usual` round. Otherwise
  // a usual round, after which the emulator will be better.
  int size(const std::vector<Batch>& batches, const Goals& goals,
           double usual) const;

  // Batch number `index`, without its values, from a population at a `power`.
  // `variance` gives the emulator's at rows of joint points.
  Batch pick(const Population& all, double power, int n, int index,
             const std::function<Vector(const Matrix&)>& variance, Rng& rng);

  // Its `draws` count through the batches that are not spent.
  sampling::Estimate estimate(const std::vector<Batch>& batches) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("judges", self.judges_);
    visit("expected", self.expected_);
    visit("growth", self.growth_);
  }

 private:
  double still_to_find(double emulator_variance) const;

  // For each recent batch: more draws from its proposal, with no model run.
  std::vector<Batch> judges_;
  double expected_ = 1.0;
  Growth growth_;
};

// Chances of being picked: half for the posterior, and a `guard` times as much
// for its flattened form.
Vector guarded_chances(const Population& all, double power, double guard);

}  // namespace radisr::calibrate

#endif
