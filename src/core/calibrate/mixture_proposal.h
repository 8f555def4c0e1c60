// The inner layer's proposal, fitted to a population. It is a mixture of bent
// Student-t components, in the axes that make the population most nearly
// normal. Where those fit poorly, a flow joins them.
#ifndef RADISR_CORE_CALIBRATE_MIXTURE_PROPOSAL_H
#define RADISR_CORE_CALIBRATE_MIXTURE_PROPOSAL_H

#include "../executor.h"
#include "../numerics/random.h"
#include "component.h"
#include "flow.h"

namespace radisr::calibrate {

// Weighted rows of `u` from a density, to fit a proposal to.
struct Sample {
  Matrix u;
  Vector weights;
  Vector log_target;
  Indices component;  // That each was last in.
  Indices island;

  // The other's weights then have this share of the whole.
  void join(const Sample& other, double share);
};

class Proposal {
 public:
  // It has a component for each cluster, and for each that the sample was last
  // in. One that `splits` halves those that fall furthest short of the target.
  // A `flow` that is not empty gives the axes, and takes the share that it
  // earns.
  Proposal(const Axes& axes, const Sample& sample, bool splits, Flow flow,
           const Executor& executor);

  // Adds one plain component over rows of `u`, with a share of the whole.
  void add(const Matrix& u, double share);

  const Axes& axes() const { return axes_; }
  // Its components, of which a flow is the last.
  int size() const { return length(weights_); }

  // The rest are in its axes. Each draw has the mixture's distribution.
  Matrix draw(int n, Rng& rng) const;
  // `shares` gets each component's share of the density, by column.
  Vector log_density(const Matrix& v, Matrix* shares = nullptr) const;

  // A move of each row that leaves the mixture unchanged, so that a target's
  // ratio to the mixture is all that decides on it. It renews about `steps[i]`
  // of a point within one of its components, or at 1 draws a new one.
  Matrix move(const Matrix& v, const Matrix& shares, const Vector& steps,
              Rng& rng) const;

 private:
  void fit_components(const Matrix& v, const Vector& weights,
                      const Matrix& shares, const Executor& executor);
  Matrix split_shares(const Matrix& v, const Sample& sample) const;
  void add_flow(Flow flow, const Matrix& v, const Vector& weights);
  int pick_component(double uniform) const;
  bool is_flow(int k) const { return k == length(components_); }
  Matrix move_in_component(int k, const Matrix& v, const Vector& steps,
                           Rng& rng) const;
  Matrix move_in_flow(const Matrix& v, const Vector& steps, Rng& rng) const;

  Axes axes_;
  Vector scales_;
  int degrees_ = 0;
  std::vector<Component> components_;
  Flow flow_;
  Vector weights_;
};

}  // namespace radisr::calibrate

#endif
