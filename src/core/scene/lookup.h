// A table of emulated outputs at draws from the prior, which all the pixels
// share. Weighing its rows gives a broad posterior of any shape with no call of
// the emulator. It comes in tiers, each larger than the last, so a pixel reads
// only as many as it needs, and a tree of boxes skips the rows far from it.
#ifndef RADISR_CORE_SCENE_LOOKUP_H
#define RADISR_CORE_SCENE_LOOKUP_H

#include "cloud.h"
#include "lookup_scan.h"

namespace radisr::scene {

// Where too few rows serve, the cloud is that of the likelihood's square root:
// an outline of the posterior, from which to sample it.
struct Reading {
  Cloud cloud;
  Vector best;
  bool serves = false;
  Vector log_likelihood;  // Of the cloud, if it serves a pixel with covariates.
};

class Lookup {
 public:
  Lookup() = default;
  // At least `rows` rows. `quantiles` has a column of the prior's, at even
  // steps, for each axis. `typical` gives the channels, and the noise by which
  // the boxes are shaped.
  Lookup(const Posterior& typical, const Matrix& quantiles, int rows, Rng& rng,
         const Executor& executor);

  bool empty() const { return tiers_.empty(); }

  // Observations with like addresses read the same rows.
  int address(const invert::Observation& y) const;

  // Reads tiers until it has `ess` effective rows, or they are all so far from
  // `y` that the least squares exceed `hopeless`.
  Reading weigh(const invert::Observation& y, double ess, double hopeless,
                Rng& rng) const;

 private:
  struct Boxes {
    int size;
    std::vector<float> middles;
    std::vector<float> halves;
  };
  struct Tier {
    int first;  // Its first row in `points_`.
    std::vector<float> packs;
    std::vector<Boxes> levels;  // A box holds one pack of the level before.
  };
  struct Search;

  void add_tier(const Posterior& typical, const Matrix& quantiles, int n,
                Rng rng, const Executor& executor);
  void visit(const Tier& tier, int level, int pack, Search& search) const;

  int d_ = 0;
  int width_ = 0;
  std::vector<Tier> tiers_;
  std::vector<float> points_;  // By row.
  // Twice the negative log chance that the model runs there, if it ever fails.
  std::vector<float> penalties_;
};

}  // namespace radisr::scene

#endif
