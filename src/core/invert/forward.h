// The emulator of a forward model. It predicts the scores of the outputs on an
// orthonormal basis, by nearest neighbours or by one Gaussian process that all
// the scores share.
#ifndef RADISR_CORE_INVERT_FORWARD_H
#define RADISR_CORE_INVERT_FORWARD_H

#include <cstdint>

#include "../emulators/fence.h"
#include "../executor.h"
#include "../fields.h"
#include "../kernels/simd.h"
#include "../numerics/neighbours.h"

namespace radisr::invert {

// The model's runs. The first are a design, spread over the prior.
struct Store {
  Matrix x;
  Matrix scores;
  Indices failed;
  int n_design = 0;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("x", self.x);
    visit("scores", self.scores);
    visit("failed", self.failed);
    visit("n_design", self.n_design);
  }
};

// A plane plus a stationary kernel. Each bounded axis is first stretched
// towards one end, since a response often saturates away from a bound.
struct ForwardKernel {
  Kernel kernel = Kernel::kMatern52;
  Indices bounded;
  // The logs of each axis's inverse length and stretch, then of the nugget.
  Vector theta;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("kernel", self.kernel);
    visit("bounded", self.bounded);
    visit("theta", self.theta);
  }

  static constexpr double kPlane = 4.0;  // Its variance, against the kernel's.

  Matrix stretched(const Matrix& x) const;
  // Of stretched points: as the stationary kernel sees them, and the plane.
  Matrix in_lengths(Matrix points) const;
  static Matrix with_ones(Matrix points);
  Matrix between(const Matrix& a, const Matrix& b) const {
    return covariance(stretched(a), stretched(b));
  }
  Matrix covariance(Matrix left, Matrix right) const;  // Of stretched points.
  Matrix among(const Matrix& x) const;
  // Minimises the leave-one-out error, which is what a likelihood feels.
  void tune(const Matrix& x, const Matrix& scores, const Record& settings,
            const Executor& executor);
};

// What is needed to predict. It reads the first columns of a wider point.
class ForwardModel {
 public:
  ForwardModel() = default;
  ForwardModel(ForwardKernel kernel, int k, Matrix nodes, Matrix weights,
               Fence fence);
  explicit ForwardModel(const Record& record);
  Record save() const;

  Matrix predict(const Matrix& x) const;
  // The same by the tangent at the last row, for rows that are very near it.
  // Nearest neighbours have no tangent, and just predict.
  Matrix predict_near(const Matrix& x) const;
  // Adds the log chance that the model runs at all.
  void allow_for_failure(const Matrix& x, Vector& log_density) const;

  bool smooth() const { return k_ == 0; }
  const Matrix& nodes() const { return nodes_; }
  int n_scores() const { return weights_.cols(); }

 private:
  ForwardKernel kernel_;
  int k_ = 0;  // Neighbours, or 0 for the process.
  Matrix nodes_;
  Matrix weights_;
  Fence fence_;
  // The same in the forms that are quickest to evaluate.
  Neighbours search_;
  Matrix centres_;
  Matrix plane_;
  Matrix by_node_;  // A column for each, padded to whole vectors.
};

class Forward {
 public:
  // `kernel` is the last one fitted; it is tuned again if asked.
  Forward(const Store& store, const Record& settings, ForwardKernel kernel,
          bool tune, const Executor& executor);

  const ForwardKernel& kernel() const { return kernel_; }
  const Indices& active() const { return active_; }

  // The emulator once it has also seen these runs.
  ForwardModel given(const Indices& runs) const;

  // The second moments of the scores' leave-one-out errors, and the size of
  // those errors over the design relative to the spread of its outputs.
  const Matrix& error_moments() const { return error_moments_; }
  double relative_error() const { return relative_error_; }

 private:
  void fit_process(const Indices& usable, int capacity,
                   const Executor& executor);
  void measure(const Matrix& errors);

  const Store& store_;
  ForwardKernel kernel_;
  int k_;
  Indices active_;
  std::vector<bool> taken_;  // By run: it is active, or it failed.
  Matrix nodes_;
  Matrix weights_;
  Matrix inverse_root_;
  Fence fence_;
  Matrix error_moments_;
  double relative_error_ = kInf;
};

}  // namespace radisr::invert

#endif
