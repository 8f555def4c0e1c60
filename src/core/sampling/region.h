// A part of the posterior with its own chart, emulator and auxiliary proposal:
// the surroundings of a mode, or of other mass that a check has found.
#ifndef RADISR_CORE_SAMPLING_REGION_H
#define RADISR_CORE_SAMPLING_REGION_H

#include "../executor.h"
#include "../numerics/mixture.h"
#include "chart.h"
#include "logit_part.h"
#include "tails.h"

namespace radisr::sampling {

// The exponent that flattens the emulator for the defensive draws. It costs
// about the same efficiency in every dimension.
double flattening(int d);

Frame widened(Frame frame, double factor);
struct Cloud {
  Matrix x;
  Vector weights;
};

// About n points with the same distribution as the weighted ones.
Cloud thin(const Matrix& x, const Vector& weights, int n, Rng& rng);

// Draws of a batch, which test the emulators that were fitted before it.
struct TestDraws {
  Matrix x;
  Vector values;
  Vector log_proposal;

  double log_loss(const Vector& predicted) const;
};

// The frame, the core and the region's own emulator are in the chart's
// coordinates. A network is in the working axes.
struct Region {
  Chart chart;
  Frame frame;   // The mean and covariance of its mass.
  Mixture core;  // Fitted to the flattened emulator.
  // Only in fits of format 2: the range of each axis, past which the emulator
  // is
  // made to fall away.
  Vector known_from;
  Vector known_to;
  LogitPart logit;        // The rest of the auxiliary proposal.
  Record model;           // Its own emulator's settings, and later snapshot.
  double share = 1.0;     // Of the auxiliary proposal.
  double log_cap = kInf;  // The most that emulator / auxiliary may be here.

  Record network;  // The one that all regions share, while it serves this one.
  // By how much that has lately foretold the draws better, in log loss.
  double network_lead = 0.0;
  double log_mass = -kInf;  // The emulator's integral over the region.
  double error = kInf;      // Of the emulator, in recent relative weights.
  TailChecks tails;
  int n_drawn = 0;
  int charted_at = 0;  // The number of nodes when the chart was last improved.

  // What a fit's emulator needs. Stored fits have these names.
  template <typename Self, typename Visit>
  static void stored_fields(Self& self, Visit& visit) {
    visit("chart", self.chart);
    visit("frame", self.frame);
    visit("core", self.core);
    visit("known_from", self.known_from);
    visit("known_to", self.known_to);
    visit("wall", self.logit);
    visit("model", self.model);
    visit("share", self.share);
    visit("log_cap", self.log_cap);
  }

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    stored_fields(self, visit);
    visit("network", self.network);
    visit("network_lead", self.network_lead);
    visit("log_mass", self.log_mass);
    visit("error", self.error);
    visit("tails", self.tails);
    visit("n_drawn", self.n_drawn);
    visit("charted_at", self.charted_at);
  }

  static Region around(const Mode& mode, const Domain& domain, Record settings);

  // The draws after which its emulator has been put to the test.
  static int maturity(int d);
  bool mature() const { return n_drawn >= maturity(length(frame.centre)); }

  // The core, and one wide component with heavy tails.
  Mixture auxiliary() const;

  // The emulator in use.
  const Record& emulator() const {
    return network.has("kind") ? network : model;
  }
  bool uses_network() const { return emulator()["kind"].text() == "network"; }
  // Keeps that one alone, for a copy that will not be refitted.
  void freeze() {
    if (network.has("kind")) model = std::exchange(network, Record());
  }

  // Both take nodes in the working axes.
  void fit_chart(const Matrix& x, const Vector& values, const Domain& domain,
                 const Executor& executor);
  void fit_emulator(const Matrix& x, const Vector& values,
                    const Executor& executor);

  // Scores its own emulator against the network's predictions.
  void compare(const TestDraws& test, const Vector& by_network);
  // Takes the refitted network, if that leads.
  void offer(const Record& refitted, const Domain& domain);
  // The network has led for so long that no chart or process is fitted here.
  bool left_to_network() const;

  // Follows the emulator, from the logs of its weights and of its flattened
  // form's at the auxiliary points v.
  void adapt(const Matrix& v, const Vector& log_sharp, const Vector& log_flat,
             Rng& rng);

 private:
  Chart plain_chart(const Domain& domain) const;
  void move_to(const Chart& next, const Domain& domain);
};

}  // namespace radisr::sampling

#endif
