// The sampling stage of radis(): refit each region's emulator, draw a batch
// through the inner layer, and let the auxiliary proposal follow the emulator.
#ifndef RADISR_CORE_SEARCH_SAMPLING_H
#define RADISR_CORE_SEARCH_SAMPLING_H

#include "../sampling/outer.h"
#include "survey.h"

namespace radisr {

class Sampling {
 public:
  // Gives a region to each new mode that the emulator does not already show.
  void adopt(const std::vector<Mode>& modes, const Domain& domain,
             const Record& emulator_settings, const Executor& executor);

  // Gives a region to a waypoint whose mass the proposal does not reach.
  void follow(const std::vector<Mode>& waypoints,
              const Record& emulator_settings);

  Request ask(const Evaluations& seen, const Domain& domain,
              const Budget& budget, std::uint64_t seed,
              const Executor& executor);
  // The answers to the last request are the last evaluations.
  void tell(const Evaluations& seen, const Executor& executor);

  // The draws of the last batch that the rule does not keep as nodes.
  Indices passed_over(const Record& rule, const Evaluations& seen,
                      std::uint64_t seed, const Executor& executor) const;

  // A label for each mode, shared by those that the posterior's mass connects.
  Indices link(const std::vector<Mode>& modes, const Evaluations& seen) const;

  const std::vector<Batch>& batches() const { return batches_; }
  // What the verdict on a run needs to know of the last batch.
  Record checks() const;

  // The emulator, refitted to every node.
  Record final_emulator(const Evaluations& seen,
                        const Executor& executor) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("regions", self.regions_);
    visit("batches", self.batches_);
    visit("warp", self.warp_);
    visit("followed", self.followed_);
    visit("adopted", self.adopted_);
    visit("overflowed", self.overflowed_);
  }

 private:
  static constexpr int kMostRegions = 40;
  // A region is not worth its draws this far under the total log mass.
  static constexpr double kNegligible = 10.0;

  int batch_size(const Domain& domain, const Budget& budget) const;
  double log_mass() const;
  void choose_shift(const std::vector<Mode>& modes, const Domain& domain);
  void regroup(Rng& rng);
  double excess(const Mode& place, const Atlas& atlas) const;

  void adapt(InnerSample inner, const Evaluations& seen, const Domain& domain,
             Rng& rng, const Executor& executor);
  bool rewarp(InnerSample& inner, const Domain& domain, Rng& rng);
  void share_out();
  void fit_regions(std::vector<Region>& regions, const Evaluations& seen,
                   const Executor& executor) const;

  std::vector<Region> regions_;
  std::vector<Batch> batches_;
  Warp warp_;
  // Waypoints that have had their turn, known by their masses.
  Vector followed_;
  int adopted_ = 0;
  bool overflowed_ = false;  // There were more modes than regions.
};

}  // namespace radisr

#endif
