// The emulated posterior of each observation of a batch. A broad one is read
// from the look-up table, if there is one. Any other is climbed and sampled.
#ifndef RADISR_CORE_SCENE_SOLVER_H
#define RADISR_CORE_SCENE_SOLVER_H

#include "lookup.h"

namespace radisr::scene {

// How well to solve each observation.
struct Effort {
  int n_starts = 0;
  double ess = 0.0;
  double precision = 0.0;  // As for draw_cloud().
  double allowance = 0.0;  // As for find_modes().

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("n_starts", self.n_starts);
    visit("ess", self.ess);
    visit("precision", self.precision);
    visit("allowance", self.allowance);
  }
};

struct Solution {
  Cloud cloud;
  Modes modes;  // None if the table gave the cloud.
  Vector map;
  double chi_square = kNaN;
};

class Solver {
 public:
  // `setting` holds what R knows of the prior; see scene_setting() there.
  Solver(invert::ForwardModel forward, const Record& setting);

  const invert::ForwardModel& forward() const { return forward_; }
  const Tables& tables() const { return tables_; }
  const Lookup& lookup() const { return lookup_; }

  void build_table(const Posterior& typical, const Matrix& quantiles, int rows,
                   Rng& rng, const Executor& executor) {
    lookup_ = Lookup(typical, quantiles, rows, rng, executor);
    typical_ = typical.observation;
  }

  // `tabled` says that the table has this posterior's channels. One whose
  // statistic exceeds `limit` is a misfit, and gets little effort.
  Solution solve(const Posterior& posterior, bool tabled, double limit,
                 const Effort& effort, Rng& rng) const;

  // One axis of working points, on the user's scale.
  Vector to_user(const Matrix& x, int axis) const;

 private:
  Reading read_table(const Posterior& posterior, double ess, double limit,
                     Rng& rng) const;
  // The n starts that fit best, in order, after any hint.
  Starts ranked_pool(const Posterior& posterior, const Vector& hint,
                     int n) const;
  // Sets the mode on the user's scale, and the statistic there.
  void polish(const Posterior& posterior, const std::vector<Vector>& starts,
              int steps, double tolerance, Solution& solution) const;

  invert::ForwardModel forward_;
  Tables tables_;
  Tables user_tables_;  // The prior's density on the user's scale.
  Matrix user_values_;
  double top_level_;  // An unknown noise level above this explains nothing.
  Matrix pool_;       // Where a climb may start.
  Matrix pool_scores_;
  Lookup lookup_;
  invert::Observation typical_;  // It has the covariates of the table.
};

}  // namespace radisr::scene

#endif
