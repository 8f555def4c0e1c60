// Coordinates in which a region's log density is close to a quadratic.
//
// A chart is a chain of simple invertible moves, each of which undoes one way
// in which posteriors fail to be normal. chart_fit.h chooses them from the
// model's values.
#ifndef RADISR_CORE_SAMPLING_CHART_H
#define RADISR_CORE_SAMPLING_CHART_H

#include "ridge.h"

namespace radisr::sampling {

struct Move {
  // In the order in which they are applied. The axes are whitened before the
  // first shear.
  enum Kind : std::uint8_t {
    kLog,        // Towards a log, which straightens products of parameters.
    kExp,        // Away from a log, for mass that goes down to a bound.
    kAxisTails,  // As kTails, on one of the user's axes.
    kAxisShear,  // As kShear, on the user's axes.
    kShear,      // Shifts an axis by a product of others: a curved ridge.
    kScale,      // Scales an axis, or all, by another: a funnel.
    kTails,      // A power for each tail of an axis: skew and heavy tails.
    kKinds
  };
  static constexpr int kAllAxes = -1;

  Kind kind = kShear;
  int axis = 0;
  Indices by;    // The axes whose product drives a shear or a scale.
  Vector theta;  // The identity is 0, or 1 for the powers of tails.
  // For each of `by`, the value beyond which it is held, as no data are there.
  // For kLog and kExp the range of theta, and for tails the width of the
  // middle.
  Vector limits;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("kind", self.kind);
    visit("axis", self.axis);
    visit("by", self.by);
    visit("theta", self.theta);
    visit("limits", self.limits);
  }

  void forward(Matrix& v, Vector& log_jacobian) const;
  void back(Matrix& v) const;

  // For a function of the move's output plus its log Jacobian, whose gradient
  // is `adjoint`: the derivative by each theta, at the inputs v.
  std::vector<Vector> by_theta(const Matrix& v, const Matrix& adjoint) const;
  // Turns `adjoint` into the gradient by the inputs.
  void pull_back(const Matrix& v, Matrix& adjoint) const;

  void keep_in_range();
  bool shears() const { return kind == kShear || kind == kAxisShear; }
  bool scales(int j) const { return axis == kAllAxes ? j != by[0] : j == axis; }

 private:
  // The product of the driving axes, without the one at `skip` in `by`.
  Vector driver(const Matrix& v, int skip = -1) const;
};

// The same covariance from a root that is triangular in the order `axes`, in
// which each axis is the widest that is left, relative to its size. A ridge
// then runs along the first column, and bends into the later.
struct Pivoted {
  Matrix root;
  Indices axes;
};
Pivoted widest_first(Matrix root, const Vector& sizes, int first = -1);

struct Chart {
  Vector centre;
  Vector unit;  // Each axis's standard deviation.
  Indices periodic;
  // Rows times `mix` are white, and times `unmix` they are as before.
  Matrix mix;
  Matrix unmix;
  double log_determinant = 0.0;
  Ridge ridge;  // Right after the whitening.
  std::vector<Move> moves;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("centre", self.centre);
    visit("unit", self.unit);
    visit("periodic", self.periodic);
    visit("mix", self.mix);
    visit("unmix", self.unmix);
    visit("log_determinant", self.log_determinant);
    visit("spine", self.ridge);  // As stored fits name it.
    visit("moves", self.moves);
  }

  // The chart without moves in which the frame is the standard one.
  static Chart of(const Frame& frame, const Domain& domain, int first = -1);
  // The chart in which a traced ridge is straight.
  static Chart along(const Mode& traced, const Domain& domain);

  Matrix standardised(Matrix x) const;
  Matrix whitened(const Matrix& t, Vector& log_jacobian) const;
  // Sets `log_jacobian` to log |dv / dx|.
  Matrix forward(const Matrix& x, Vector& log_jacobian) const;
  // A point that has no image, past a periodic axis's far side, gives NaN.
  Matrix back(Matrix v) const;

  // Frames are carried by the tangent at their centre.
  Frame back(const Frame& frame, const Domain& domain) const;
  Frame forward(const Frame& frame) const;
};

}  // namespace radisr::sampling

#endif
