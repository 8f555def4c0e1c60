// A Gaussian process with a linear trend, for several outputs that share one
// kernel. The outputs are in one unit, so that the largest decide its shape.
//
// A node may have a `slack`: an error that the process need not explain. That
// lets runs far from the posterior say that they are far, and no more.
#ifndef RADISR_CORE_CALIBRATE_PROCESS_H
#define RADISR_CORE_CALIBRATE_PROCESS_H

#include "../executor.h"
#include "../kernels/simd.h"
#include "axes.h"

namespace radisr::calibrate {

// The nodes are rows.
struct Training {
  Matrix u;
  Matrix y;
  Vector slack;

  Training select(const Indices& rows) const {
    return {u.select(rows), y.select(rows), radisr::select(slack, rows)};
  }
};

struct Tuning {
  Axes axes;
  Kernel kernel = Kernel::kMatern52;
  // The logs of the amplitude and of the nugget's share of it, the log of each
  // feature's inverse length, and the features' shears if there are any.
  Vector theta;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("axes", self.axes);
    visit("kernel", self.kernel);
    visit("theta", self.theta);
  }
};

// Lengths of a few times the nodes' own spread, and an amplitude to match.
Tuning first_tuning(const Training& data, const Axes& axes);

// Goes some `steps` towards the greatest restricted likelihood, after choosing
// the kernel and which axes to take in their logs. `theta` may be empty.
Tuning tune(const Training& data, Tuning start, int steps,
            const Executor& executor);

// A periodic axis gives two features, and any other its own value.
Matrix features(const Axes& axes, const Matrix& u);

class Process {
 public:
  Process() = default;
  Process(const Training& data, Tuning tuning);

  const Tuning& tuning() const { return tuning_; }
  Matrix predict(const Matrix& u) const;
  // From the middle of the nodes, in their own standard deviations.
  Vector squared_distances(const Matrix& u) const;

  // The rest are only for a process that was fitted, and not loaded.

  // The error at each node, were it left out.
  Matrix left_out_errors() const;
  // The variance at rows of `u`, summed over the outputs.
  Vector variance(const Matrix& u) const;
  // n of the rows, each the least certain once those before it are known.
  Indices least_certain(const Matrix& u, int n) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("tuning", self.tuning_);
    visit("frame", self.frame_);
    visit("metric", self.metric_);
    visit("nodes", self.nodes_);
    visit("weights", self.weights_);
    visit("slopes", self.slopes_);
  }

 private:
  friend class Tuner;

  Matrix trend_terms(const Matrix& f) const;
  Matrix kernel_axes(const Matrix& f) const;
  // The parts of the covariance at rows of `u` that the nodes explain, and that
  // the trend's own error adds.
  std::pair<Matrix, Matrix> covariance_parts(const Matrix& u) const;
  Matrix precision() const;

  Tuning tuning_;
  Frame frame_;    // Whitens the features for the trend.
  Matrix metric_;  // Takes them to the kernel's axes.
  Matrix nodes_;
  Matrix weights_;
  Matrix slopes_;

  double amplitude_ = 0.0;
  double nugget_ = 0.0;
  double cost_ = kInf;  // Minus the restricted log likelihood.
  Matrix root_;         // Of the nodes' covariance.
  Matrix trend_;        // The trend's terms, whitened by that, as rows.
  Matrix trend_root_;
};

}  // namespace radisr::calibrate

#endif
