// A weighted population of an emulated posterior.
#ifndef RADISR_CORE_CALIBRATE_POPULATION_H
#define RADISR_CORE_CALIBRATE_POPULATION_H

#include "mixture_proposal.h"

namespace radisr::calibrate {

// An emulated posterior at rows of `u`, in logs.
struct Emulated {
  Vector prior;
  Vector likelihood;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("prior", self.prior);
    visit("likelihood", self.likelihood);
  }

  Vector at(double power) const { return add_scaled(prior, power, likelihood); }
};
using Emulate = std::function<Emulated(const Matrix& u)>;

// Each point is on one of these many islands, whose spread gives the error.
constexpr int kIslands = 16;

struct Population {
  Matrix u;
  Emulated emulated;
  // The density that each point stands for, so that a density's integral is the
  // sum of its ratios to this.
  Vector log_density;
  Indices island;
  Indices component;
  // How many times an error of a point's weight counts in the integral.
  Vector leverage;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("u", self.u);
    visit("emulated", self.emulated);
    visit("log_density", self.log_density);
    visit("island", self.island);
    visit("component", self.component);
    visit("leverage", self.leverage);
  }

  int size() const { return u.rows(); }
  // For the posterior with its likelihood raised to a power.
  Vector log_weights(double power) const {
    return add_scaled(emulated.at(power), -1.0, log_density);
  }
  // The squared relative error of that posterior's integral.
  double mass_variance(double power) const;
  // The share of its mass that chains found where the proposal's draws were
  // sparse, beyond what is usual for a good proposal.
  double unreached(double power) const;

  Population select(const Indices& rows) const;

  // About n of the points, with chances in proportion to `weights`, and at even
  // steps through the levels of the likelihood. None comes twice.
  Population pick(const Vector& weights, int n, Rng& rng) const;

  // Adds one of another part of the space.
  void join(const Population& other);

  // The same at a power, to go on from.
  Sample sample(double power, int n, Rng& rng) const;
};

}  // namespace radisr::calibrate

#endif
