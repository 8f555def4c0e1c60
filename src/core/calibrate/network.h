// A small neural network, for more runs than a process can hold.
//
// A simulator's outputs mostly depend on a few sums of its parameters' logs,
// and saturate in them. A network finds such ridges, where a process must fill
// the space with nodes.
#ifndef RADISR_CORE_CALIBRATE_NETWORK_H
#define RADISR_CORE_CALIBRATE_NETWORK_H

#include "../numerics/perceptron.h"
#include "process.h"

namespace radisr::calibrate {

class Network {
 public:
  Network() = default;
  // Untrained, scaled to the data, and wide enough for `n_runs`.
  Network(const Training& data, Axes axes, double unit, int n_runs, Rng& rng);

  const Axes& axes() const { return axes_; }

  // Goes on from its present weights. Errors of about a `unit` are to matter.
  void train(const Training& data, double unit, int steps, Rng& rng,
             const Executor& executor);

  Matrix predict(const Matrix& u) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("axes", self.axes_);
    visit("frame", self.frame_);
    visit("scale", self.scale_);
    visit("layers", self.layers_);
  }

 private:
  Axes axes_;
  Frame frame_;
  double scale_ = 1.0;  // Of the outputs.
  perceptron::Layers layers_;
};

}  // namespace radisr::calibrate

#endif
