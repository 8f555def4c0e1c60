// A part of the posterior with its own chart, emulator and auxiliary proposal:
// a mode, or a stretch of one that no single chart can straighten.
#ifndef RADISR_CORE_SAMPLING_REGION_H
#define RADISR_CORE_SAMPLING_REGION_H

#include <optional>

#include "../executor.h"
#include "../numerics/mixture.h"
#include "chart.h"
#include "tails.h"
#include "wall_part.h"

namespace radisr::sampling {

// The exponent that flattens the emulator for the defensive draws. It costs
// about the same efficiency in every dimension.
double flattening(int d);

Frame widened(Frame frame, double factor);
// From one chart to another, by the tangent at each component.
Mixture carried(const Mixture& mixture, const Chart& from, const Chart& to,
                const Domain& domain);

struct Cloud {
  Matrix x;
  Vector weights;
};

// About n points with the same distribution as the weighted ones.
Cloud thin(const Matrix& x, const Vector& weights, int n, Rng& rng);

// Draws of a batch, with what its emulator foretold.
struct TestDraws {
  Matrix x;
  Vector values;
  Vector log_emulated;
  Vector log_proposal;

  double log_loss(const Vector& predicted) const;
};

// The frame, the core and the emulator are all in the chart's coordinates.
struct Region {
  Chart chart;
  Frame frame;   // The mean and covariance of its mass.
  Mixture core;  // Fitted to the flattened emulator.
  // The range of each axis over the high nodes, if the chart has moves. They
  // are polynomials, and little is known of them further out.
  Vector known_from;
  Vector known_to;
  WallPart wall;            // The rest of the auxiliary proposal.
  Record model;             // The emulator's settings, and later its snapshot.
  double share = 1.0;       // Of the auxiliary proposal.
  double log_cap = kInf;    // The most that emulator / auxiliary may be here.
  double log_mass = -kInf;  // The emulator's integral over the region.
  double error = kInf;      // Of the emulator, in recent relative weights.
  TailTests tails;
  int n_drawn = 0;
  // The numbers of nodes when the chart was last improved, and begun anew.
  int charted_at = 0;
  int renewed_at = 0;
  int challenged_at = 0;  // In draws.
  // Itself as it was, while a changed chart is on trial.
  std::vector<Region> former;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("chart", self.chart);
    visit("frame", self.frame);
    visit("core", self.core);
    visit("known_from", self.known_from);
    visit("known_to", self.known_to);
    visit("wall", self.wall);
    visit("model", self.model);
    visit("share", self.share);
    visit("log_cap", self.log_cap);
    visit("log_mass", self.log_mass);
    visit("error", self.error);
    visit("tails", self.tails);
    visit("n_drawn", self.n_drawn);
    visit("charted_at", self.charted_at);
    visit("renewed_at", self.renewed_at);
    visit("challenged_at", self.challenged_at);
    visit("former", self.former);
  }

  static Region around(const Summit& summit, const Domain& domain,
                       Record settings);

  // The draws after which its emulator has been put to the test.
  static int maturity(int d);
  bool mature() const { return n_drawn >= maturity(length(frame.centre)); }

  // The core, and one wide component with heavy tails.
  Mixture auxiliary() const;

  // Makes log densities fall away beyond the known ranges.
  void rein_in(const Matrix& v, Vector& log_density) const;

  // Both take nodes in the working axes.
  void fit_chart(const Matrix& x, const Vector& values, const Domain& domain,
                 const Executor& executor);
  void fit_emulator(const Matrix& x, const Vector& values,
                    const Executor& executor);

  // Follows the emulator, from the logs of its weights and of its flattened
  // form's at the auxiliary points v. The true draws in `anchor` keep a false
  // peak from leading it away.
  void adapt(const Matrix& v, const Vector& log_sharp, const Vector& log_flat,
             const Cloud& anchor, Rng& rng);

  // Ends the trial of a chart, on a batch's draws in the region. If the former
  // emulator foretold them better, the region goes back to that one's chart.
  void end_trial(const TestDraws& test);

  // A chart can fit its nodes well and still leave a shape that no emulator
  // learns. A stalled region therefore builds both afresh, without the last
  // batch, and puts them on trial if they foretell that batch better.
  bool stalled() const;
  void challenge(const Matrix& x, const Vector& values, const TestDraws& test,
                 const Domain& domain, const Executor& executor);

  // Adds a component at a point whose mass the core has missed.
  void reach_out(const Vector& v);

  // Two regions are one when they overlap and their union is nearly normal.
  bool absorb(const Region& other, const Domain& domain, Rng& rng);
  // Gives up one end of itself, if it is too bent for one frame.
  std::optional<Region> divide();

 private:
  Vector predict(const Matrix& x) const;
  Chart plain_chart(const Domain& domain) const;
  void move_to(const Chart& next, const Domain& domain);
  void forget_emulator();
};

}  // namespace radisr::sampling

#endif
