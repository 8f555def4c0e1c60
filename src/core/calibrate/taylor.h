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
  // Whether the noise can undo a change of the outputs, so that the data hold
  // neither. It is then of no use.
  bool is_confounded() const { return is_confounded_; }

  bool empty() const { return by_scores_.gradient.empty(); }

  // `w` has one row, or one for each row of `scores`. Points beyond the nodes
  // that may matter are left to the `exact` likelihood, which is given their
  // rows.
  using Exact = std::function<Vector(const Indices& rows)>;
  Vector operator()(const Matrix& u, const Matrix& scores, const Matrix& w,
                    const Exact& exact) const;

 private:
  // Gives its typical error.
  double fit_level(const Target& target, const Nodes& nodes);
  void fit_remainder(const Target& target, const Nodes& nodes,
                     const Matrix& scores, const Axes& axes);
  // Each row's squared length, by the curvature.
  Vector squares(const Matrix& scores) const;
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
  bool is_confounded_ = false;
  // How far the nodes reach: in the parameters, and in the scores.
  double reach_ = 0.0;
  double most_squares_ = 0.0;
  double depth_ = 0.0;
};

}  // namespace radisr::calibrate

#endif
