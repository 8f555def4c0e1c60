// The log likelihood of a long output as a polynomial in its scores and its
// noise, so that its cost does not grow with the data.
//
// Many data hold both close to their best values. At the best noise, a
// quadratic in the scores serves; and at the best output, a quartic in the
// noise. A process learns the remainder, as a quadratic in the noise. That
// includes what the scores leave out.
#ifndef RADISR_CORE_CALIBRATE_TAYLOR_H
#define RADISR_CORE_CALIBRATE_TAYLOR_H

#include "noise_basis.h"
#include "training_set.h"

namespace radisr::calibrate {

class Taylor {
 public:
  Taylor() = default;
  // About the best run, for the region that the `sample` covers.
  Taylor(const TrainingSet& runs, const OutputEmulator& emulator,
         const Matrix& sample);

  // Its typical error at a node that is left out.
  double error() const { return error_; }

  bool empty() const { return by_scores_.gradient.empty(); }

  // `w` has one row, or one for each row of `scores`. It gives NaN for a
  // noise that is too far from the best, and yet may matter.
  Vector operator()(const Matrix& u, const Matrix& scores,
                    const Matrix& w) const;

  // A limit that falls away beyond the nodes. Among so many outputs, an error
  // of the emulator there can seem to fit the data far better than any run.
  Vector ceiling(const Matrix& u) const;
  // Below this, nothing matters.
  double floor() const { return top_level_ - 2.0 * depth_; }

 private:
  // Gives its typical error.
  double fit_level(const Target& target, const Nodes& nodes);
  void fit_remainder(const Target& target, const Nodes& nodes,
                     const Vector& gains, const Axes& axes);
  // The two polynomials.
  Vector gains(const Matrix& scores) const;
  Vector levels(const Matrix& z) const;

  Expansion by_scores_;
  NoiseBasis quartic_;
  Vector level_;  // Its coefficients, besides a standard normal's log density.
  double top_level_ = 0.0;

  // The remainder has a coefficient for each of these monomials. That is a
  // multiple of the scores' quadratic, and a process within limits.
  NoiseBasis quadratic_;
  Vector multiples_;
  Process remainder_;
  Vector least_, most_;

  double error_ = 0.0;
  double reach_ = 0.0;  // The nodes' greatest distance from their middle.
  double depth_ = 0.0;
};

}  // namespace radisr::calibrate

#endif
