// The log likelihood of a long output as a polynomial in its scores, so that
// its cost does not grow with the data.
//
// Many data hold both the outputs and the noise close to their best values. So
// a quadratic serves, once its curvature in the scores may follow the noise.
// A process learns the remainder, which includes what the scores leave out.
#ifndef RADISR_CORE_CALIBRATE_TAYLOR_H
#define RADISR_CORE_CALIBRATE_TAYLOR_H

#include "output_emulator.h"
#include "target.h"

namespace radisr::calibrate {

class Taylor {
 public:
  Taylor() = default;
  // About the run at `u`, whose scores are zero, for the `nodes` around it.
  Taylor(const Target& target, const OutputEmulator& emulator,
         const Nodes& nodes, const Vector& u, const NoiseFit& noise);

  // What the polynomial typically leaves at the nodes.
  double error() const { return error_; }

  bool empty() const { return gradient_.empty(); }

  // `w` has one row, or one for each row of `scores`.
  Vector operator()(const Target& target, const Matrix& u, const Matrix& scores,
                    const Matrix& w) const;

 private:
  void expand(const Target& target, const OutputEmulator& emulator,
              const Vector& u, const NoiseFit& noise, const Vector& sizes);
  Vector polynomial(const Target& target, const Matrix& scores,
                    const Matrix& w) const;

  Vector centre_;  // In the noise's axes.
  double level_ = 0.0;
  Vector gradient_;  // By the scores, and then by the noise.
  Matrix by_scores_, across_, by_noise_;  // The blocks of the curvature.
  Vector growth_;  // Of the log of the first block, by the noise.
  Vector skew_;    // Each of the noise's own third derivatives.
  Process remainder_;
  double least_ = 0.0, most_ = 0.0;  // Of the remainder at the nodes.
  double error_ = 0.0;
};

}  // namespace radisr::calibrate

#endif
