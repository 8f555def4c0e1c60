// An emulator of a model's outputs: a process, or a network, through the
// principal scores of their links, in units of the noise.
#ifndef RADISR_CORE_CALIBRATE_OUTPUT_EMULATOR_H
#define RADISR_CORE_CALIBRATE_OUTPUT_EMULATOR_H

#include "../noise/noise.h"
#include "network.h"

namespace radisr::calibrate {

// The scale on which outputs are emulated. A curved link is like a log, or a
// logit for a probability, but stays straight within `shift` of the range's
// ends, where the data cannot tell values apart. An output whose shift is 0 is
// left as it is.
struct Link {
  Noise::Range range = Noise::Range::kReal;
  bool curved = false;
  Vector shift;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("range", self.range);
    visit("curved", self.curved);
    visit("shift", self.shift);
  }

  // These have a column for each point.
  Matrix to(Matrix outputs) const;
  Matrix from(Matrix values) const;
  // The output's derivative by its link.
  double slope(int i, double output) const;
};

// Runs to learn from. `outputs` has a column for each.
struct Nodes {
  Matrix u;
  Matrix outputs;
  // The share of a node's distance from the `best` that need not be explained.
  Vector softness;
  int best = 0;
};

class OutputEmulator {
 public:
  OutputEmulator() = default;
  // `weights` turn changes of the links into noise levels. The tuning goes
  // `steps` further, on the first nodes if there are many.
  OutputEmulator(const Nodes& nodes, Link link, const Vector& weights,
                 const Tuning& tuning, int steps, const Executor& executor);

  // The same with an untrained network in place of a process.
  OutputEmulator(const Nodes& nodes, Link link, const Vector& weights,
                 const Axes& axes, double unit, int n_runs, Rng& rng);

  // The nodes as it sees them.
  Training training(const Nodes& nodes) const;

  bool has_network() const { return !networks_.empty(); }
  // Trains the first n networks further.
  void train(const Training& data, double unit, int steps, int n, Rng& rng,
             const Executor& executor);
  const Axes& axes() const {
    return has_network() ? networks_[0].axes() : process_.tuning().axes;
  }
  const Process& process() const { return process_; }
  const Link& link() const { return link_; }
  int n_scores() const { return loadings_.cols(); }

  // Scores have a row for each point, and outputs a column.
  // `spread` gets the variance of the networks' predictions, or zeros.
  Matrix scores(const Matrix& u, Vector* spread = nullptr) const;
  Matrix outputs_of(const Matrix& scores) const;
  Matrix scores_of(const Matrix& outputs) const;
  Matrix operator()(const Matrix& u) const { return outputs_of(scores(u)); }

  // What it would give at each of the nodes, had that one been left out.
  Matrix left_out(const Nodes& nodes) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("link", self.link_);
    visit("centre", self.centre_);
    visit("weights", self.weights_);
    visit("loadings", self.loadings_);
    visit("process", self.process_);
    visit("networks", self.networks_);
  }

 private:
  OutputEmulator(const Nodes& nodes, Link link, Vector weights);
  Matrix changes(const Matrix& outputs) const;

  Link link_;
  Vector centre_;  // The best node's links.
  Vector weights_;
  Matrix loadings_;  // Orthonormal, once weighted.
  Process process_;
  std::vector<Network> networks_;
};

// The standard deviation of each row, or 1 if it has none.
Vector output_spreads(const Matrix& outputs);

// The median, over the columns, of the root mean square error.
double typical_error(const Matrix& outputs, const Matrix& guesses);

// An emulator of outputs that have no noise to give them a scale. It takes the
// positive ones in their logs if that predicts them better.
OutputEmulator emulate_outputs(const Matrix& u, const Matrix& outputs,
                               const Tuning& tuning, int steps,
                               const Executor& executor);

}  // namespace radisr::calibrate

#endif
