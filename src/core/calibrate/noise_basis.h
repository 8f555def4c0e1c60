// Polynomials in the noise's unknowns, within a ball around their best values.
//
// Unknowns that trade off, as a level does with an autocorrelation, lie on a
// bent ridge. Only those share a monomial, so many levels cost little.
#ifndef RADISR_CORE_CALIBRATE_NOISE_BASIS_H
#define RADISR_CORE_CALIBRATE_NOISE_BASIS_H

#include "target.h"

namespace radisr::calibrate {

// `z` is the noise, in standard deviations from its best. Points are rows.
class NoiseBasis {
 public:
  NoiseBasis() = default;
  NoiseBasis(const Axes& axes, const NoiseFit& best, int degree);

  Matrix standardise(const Matrix& w) const;
  double radius() const { return radius_; }
  void shrink(double factor) { radius_ *= factor; }

  // The first is the constant. A `z` outside the ball is drawn back to it.
  Matrix monomials(const Matrix& z) const;

  // The slopes by `z` at the best noise, of rows of coefficients.
  Matrix slopes(const Matrix& coefficients) const;

  // Rows of `w` at every distance up to a `share` of the radius, and so many
  // for each monomial. The first is the best noise.
  Matrix design(double share, double for_each) const;

 private:
  // A monomial is an earlier one times an unknown.
  struct Term {
    int earlier;
    int unknown;
  };

  Axes axes_;
  double radius_ = 0.0;
  Frame frame_;
  std::vector<Term> terms_;
};

}  // namespace radisr::calibrate

#endif
