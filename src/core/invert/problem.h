// The inversion of one observation, a round at a time. It first learns: the
// model is run at and around the emulator's modes, until the emulator is right
// there. Then it samples, through the same inner and outer layers as radis().
#ifndef RADISR_CORE_INVERT_PROBLEM_H
#define RADISR_CORE_INVERT_PROBLEM_H

#include "../sampling/outer.h"
#include "induced.h"

namespace radisr::invert {

// What all the problems of a round share.
struct Setting {
  const Store& store;
  const Forward& forward;
  const Domain& domain;
  const Tables& tables;
  int n_starts;
  // Where a climb may start: the runs, and many emulated draws from the prior.
  Matrix pool;
  Matrix pool_scores;

  void fill_pool();
};

struct Problem {
  Indices own;  // Its runs in the store.
  std::vector<Mode> modes;
  std::vector<Region> regions;
  std::vector<Batch> batches;
  Matrix draws;     // Of all its batches.
  Matrix moments;   // By batch: the emulator's means, then its variances.
  Matrix asked;     // The points of the round in hand,
  Vector expected;  // and the emulator's values there.
  bool sampling = false;
  bool overflowed = false;  // It has more modes than it can follow.
  double error = kInf;      // In the log density, in its last round.
  int n_rounds = 0;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("own", self.own);
    visit("modes", self.modes);
    visit("regions", self.regions);
    visit("batches", self.batches);
    visit("draws", self.draws);
    visit("moments", self.moments);
    visit("asked", self.asked);
    visit("expected", self.expected);
    visit("sampling", self.sampling);
    visit("overflowed", self.overflowed);
    visit("error", self.error);
    visit("n_rounds", self.n_rounds);
  }

  // Sets `asked`, to at most n points.
  void ask(int n, const Observation& observation, const Setting& setting,
           Rng& rng, const Executor& executor);
  // The true values at `asked`, whose runs start at `first` in the store.
  void tell(const Vector& values, int first);

  // The estimates. Without true draws they come from the emulator alone.
  Record result(const Observation& observation, const Setting& setting,
                Rng& rng, const Executor& executor) const;

 private:
  void find_modes(const Induced& induced, const Observation& observation,
                  const Setting& setting);
  void learn(int n, const Domain& domain, Rng& rng);
  InnerSample settle(int n, const Induced& induced, const Domain& domain,
                     Rng& rng, const Executor& executor);
  Vector calibrated(const Estimate& estimate) const;
};

}  // namespace radisr::invert

#endif
