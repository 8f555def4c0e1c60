#include "warp.h"

#include <array>

namespace radisr {

double Warp::turn(int axis, double x, double sign) const {
  if (shift[axis] == 0.0) return x;
  x += sign * shift[axis];
  return x - std::floor(x);
}

double Warp::stretch(int axis, double x) const {
  if (below[axis] == kInf && above[axis] == kInf) return x;
  return (below[axis] < kInf ? std::log(x + below[axis]) : 0.0) -
         (above[axis] < kInf ? std::log(1.0 - x + above[axis]) : 0.0);
}

double Warp::slope(int axis, double x) const {
  if (below[axis] == kInf && above[axis] == kInf) return 1.0;
  x = turn(axis, x, 1.0);
  return 1.0 / (x + below[axis]) + 1.0 / (1.0 - x + above[axis]);
}

Matrix Warp::forward(Matrix x) const {
  for (int j = 0; j < x.cols(); ++j) {
    for (int i = 0; i < x.rows(); ++i)
      x(i, j) = stretch(j, turn(j, x(i, j), 1.0));
  }
  return x;
}

Matrix Warp::back(Matrix u) const {
  for (int j = 0; j < u.cols(); ++j) {
    const double a = below[j];
    const double b = above[j];
    for (int i = 0; i < u.rows(); ++i) {
      double x = u(i, j);
      if (a < kInf && b < kInf) {
        x = (1.0 + a + b) / (1.0 + std::exp(-x)) - a;
      } else if (a < kInf) {
        x = std::exp(x) - a;
      } else if (b < kInf) {
        x = 1.0 + b - std::exp(-x);
      }
      if (a < kInf || b < kInf) x = std::clamp(x, 1e-300, 1.0 - 1e-16);
      u(i, j) = turn(j, x, -1.0);
    }
  }
  return u;
}

Vector Warp::log_jacobian(const Matrix& x) const {
  Vector out(x.rows(), 0.0);
  for (int j = 0; j < x.cols(); ++j) {
    if (below[j] == kInf && above[j] == kInf) continue;
    for (int i = 0; i < x.rows(); ++i) out[i] += std::log(slope(j, x(i, j)));
  }
  return out;
}

// The slope is taken a little inside, as it soars at a bound.
Frame Warp::forward(const Frame& frame) const {
  Vector slopes = row_squares(frame.root);
  Vector centre = frame.centre;
  for (int j = 0; j < length(slopes); ++j) {
    if (below[j] < kInf || above[j] < kInf) {
      const double margin = std::min(0.5 * std::sqrt(slopes[j]), 0.25);
      centre[j] = std::clamp(centre[j], margin, 1.0 - margin);
    }
    slopes[j] = slope(j, centre[j]);
  }
  return {forward(Matrix(1, length(centre), centre)).data(),
          multiply(Matrix::diagonal(slopes), frame.root)};
}

Frame Warp::back(const Frame& frame) const {
  const Vector centre =
      back(Matrix(1, length(frame.centre), frame.centre)).data();
  Vector slopes(centre.size());
  for (int j = 0; j < length(slopes); ++j)
    slopes[j] = 1.0 / slope(j, centre[j]);
  return {centre, multiply(Matrix::diagonal(slopes), frame.root)};
}

// Minus the mean log density of the best normals, up to a constant.
double Warp::misfit(const std::vector<Cloud>& clouds) const {
  double total = 0.0;
  for (const Cloud& cloud : clouds) {
    const Moments moments = weighted_moments(forward(cloud.x), cloud.weights);
    total +=
        sum(cloud.weights) * log_determinant(safe_root(moments.covariance)) -
        dot(cloud.weights, log_jacobian(cloud.x));
  }
  return total;
}

bool Warp::improve(const std::vector<Cloud>& clouds, const Domain& domain) {
  // Offsets are tried as multiples of the mass's distance from the bound.
  constexpr std::array<double, 5> kMultiples = {kInf, 2.0, 0.5, 0.12, 0.02};
  const double gain = 0.03;
  double best = misfit(clouds);
  bool changed = false;
  for (int sweep = 0; sweep < 2 && (sweep == 0 || changed); ++sweep) {
    for (int j = 0; j < domain.size(); ++j) {
      if (domain.bounded[j] == 0 || domain.periodic[j] != 0) continue;
      double mean = 0.0;
      for (const Cloud& cloud : clouds)
        mean += dot(cloud.weights, cloud.x.column(j));
      for (const bool upper : {mean > 0.5, mean <= 0.5}) {
        double& offset = upper ? above[j] : below[j];
        double chosen = offset;
        double bar = best - gain;
        for (const double multiple : kMultiples) {
          offset = multiple * std::max(upper ? 1.0 - mean : mean, 1e-13);
          const double value = misfit(clouds);
          if (value < bar) {
            bar = best = value;
            chosen = offset;
            changed = true;
          }
          // A mild stretch that loses means that stronger ones will too.
          if (multiple == kMultiples[1] && chosen == kInf && value > best)
            break;
        }
        offset = chosen;
      }
    }
  }
  return changed;
}

}  // namespace radisr
