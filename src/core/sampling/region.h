// A part of the posterior with its own axes, emulator and auxiliary proposal: a
// mode, or a stretch of a curved ridge that is nearly straight.
#ifndef RADISR_CORE_SAMPLING_REGION_H
#define RADISR_CORE_SAMPLING_REGION_H

#include <optional>

#include "../executor.h"
#include "../numerics/mixture.h"
#include "warp.h"

namespace radisr {

// The exponent that flattens the emulator for the defensive draws. It costs
// about the same efficiency in every dimension.
double flattening(int d);

// About n points with the same distribution as the weighted ones.
Cloud thin(const Matrix& x, const Vector& weights, int n, Rng& rng);

struct Region {
  Frame frame;              // The mean and covariance of its mass.
  Mixture core;             // Fitted to the flattened emulator.
  Record model;             // The emulator's settings, and later its snapshot.
  double share = 1.0;       // Of the auxiliary proposal.
  double log_cap = kInf;    // The most that emulator / auxiliary may be here.
  double log_mass = -kInf;  // The emulator's integral over the region.
  double error = kInf;      // Of the emulator, in recent relative weights.
  int n_drawn = 0;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("frame", self.frame);
    visit("core", self.core);
    visit("model", self.model);
    visit("share", self.share);
    visit("log_cap", self.log_cap);
    visit("log_mass", self.log_mass);
    visit("error", self.error);
    visit("n_drawn", self.n_drawn);
  }

  static Region around(const Frame& frame, double log_mass, Record settings);

  // Whether it has had the draws that a first emulator needs.
  static int maturity(int d) { return 20 + 8 * d; }
  bool mature() const { return n_drawn >= maturity(length(frame.centre)); }

  // The core, and one wide component with heavy tails.
  Mixture auxiliary() const;

  void fit(const Matrix& x, const Vector& values, const Executor& executor);

  // Follows the emulator, from its values at this region's auxiliary points.
  // The true draws in `anchor` keep a false peak from leading it away.
  void adapt(const Matrix& x, const Vector& log_emulated, const Vector& log_aux,
             const Cloud& anchor, Rng& rng);

  // Adds a component at a point whose mass the core has missed.
  void reach_out(const Vector& x);

  void move_axes(const Warp& from, const Warp& to);

  // Two regions are one when they overlap and their union is nearly normal.
  bool belongs_with(const Region& other, Rng& rng) const;
  void absorb(const Region& other);
  // Gives up one end of itself, if it is too bent for one frame.
  std::optional<Region> divide();
};

}  // namespace radisr

#endif
