// The least-squares fit of a quadratic, in a chart's coordinates, to the
// model's values, and of the sizes of the chart's moves with it.
#ifndef RADISR_CORE_SAMPLING_REGRESSION_H
#define RADISR_CORE_SAMPLING_REGRESSION_H

#include <array>

#include "chart.h"

namespace radisr::sampling {

// Keeps normal equations factorable, relative to their diagonal.
constexpr double kRidge = 1e-11;
// An error this small is left to the emulator.
constexpr double kGoodEnough = 0.004;

int n_quadratic(int d);
Matrix from_columns(const std::vector<Vector>& columns, int rows);
// The root of a' a, with a share of its diagonal added.
Matrix gram_root(const Matrix& a, double ridge);
// The columns of `a`, less their parts along the orthonormal `basis`.
Matrix outside(Matrix a, const Matrix& basis);

// A chart, with the best quadratic in its coordinates.
struct Trial {
  Chart chart;
  Matrix z;  // The coordinates, whitened for the regression.
  Matrix features;
  Matrix root;
  Vector coefficients;
  Vector residuals;
  double squares = kInf;

  int n_theta() const {
    int total = 0;
    for (const Move& move : chart.moves) total += length(move.theta);
    return total;
  }
};

// What a trial's residuals depend on, to first order.
struct Tangent {
  Matrix basis;     // Of the quadratic's features.
  Matrix by_theta;  // Outside that basis,
  Vector sizes;     // and the squared lengths that they had before.
  // After the moves of each kind: the coordinates, and the gradient by them.
  std::array<Matrix, Move::kKinds> v;
  std::array<Matrix, Move::kKinds> adjoint;
};

class Regression {
 public:
  Regression(const Chart& chart, const Matrix& x, const Vector& values);

  int size() const { return x_.rows(); }
  int freedom(const Trial& trial) const {
    return size() - n_quadratic(x_.cols()) - trial.n_theta();
  }
  // The fall in the log of the squares that one more move must bring.
  double price(const Trial& trial) const;
  double error(const Trial& trial) const {
    return std::sqrt(trial.squares / dot(trust_, trust_) * size() /
                     std::max(freedom(trial), 1));
  }

  // Sets each move's limits from the nodes as they reach it.
  Chart limited(Chart chart) const;

  Trial fit(Chart chart) const;

  // Weighs down the outliers of a trial, and fits it again.
  Trial reweigh(const Trial& trial);

  Tangent tangent(const Trial& trial) const;

  std::vector<Vector> weighted(const Move& move, const Matrix& v,
                               const Matrix& adjoint) const;

  // Levenberg-Marquardt steps on the sizes of the moves.
  Trial polish(Trial trial, int steps) const;

  // How far an axis goes over the nodes that matter.
  double range(const Matrix& v, int j) const;

  Vector squared_trust() const;

 private:
  // Of the quadratic, by the chart's coordinates.
  Matrix gradient(const Trial& trial) const;

  const Matrix& x_;
  Vector y_;
  Vector trust_;
  Vector weights_;
  Frame frame_;
};

}  // namespace radisr::sampling

#endif
