// The paper's inner layers: a chain of emulators on the same nodes, each of
// which resamples the points that the one before it passed on.
#ifndef RADISR_CORE_PAPER_CHAIN_H
#define RADISR_CORE_PAPER_CHAIN_H

#include "../emulators/emulator.h"
#include "proposal.h"

namespace radisr::paper {

struct ChainDraw {
  Matrix x;                    // Empty if the emulators found no mass.
  double log_mass = -kInf;     // The last emulator's integral: c_t.
  double mass_variance = 0.0;  // Its squared relative error.
};

class Chain {
 public:
  // `state` is what save() gave, or empty for a chain with no nodes yet.
  Chain(const Record& settings, const Record& state);
  Record save() const;

  void add(const Matrix& x, const Vector& values, const Executor& executor);
  int n_nodes() const { return n_nodes_; }
  const Emulator& last() const { return *layers_.back(); }

  // The last emulator, where the chain can reach at all. Row i is predicted
  // without node own[i], if `own` is given and that is not -1. A caller who
  // comes back with the same points passes `memory`, empty at first.
  Vector log_density(const Matrix& x, const Indices& own,
                     const Executor& executor,
                     std::vector<std::any>* memory = nullptr) const;

  ChainDraw draw(int n, Rng& rng, const Executor& executor) const;

 private:
  bool has_volume() const;
  void jitter(Matrix& x, const Matrix& pool, const Vector& weights, Rng& rng,
              const Executor& executor) const;

  const Record& settings_;
  std::vector<std::unique_ptr<Emulator>> layers_;
  Box support_;  // An unbounded side follows the nodes.
  int n_nodes_ = 0;
};

}  // namespace radisr::paper

#endif
