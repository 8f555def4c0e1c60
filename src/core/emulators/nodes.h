// What the emulators, and those who choose their nodes, need to know of them.
#ifndef RADISR_CORE_EMULATORS_NODES_H
#define RADISR_CORE_EMULATORS_NODES_H

#include <cmath>

#include "../numerics/linalg.h"

namespace radisr {

// A normal density has most of its mass within this depth of its peak.
inline double bulk_depth(int d) { return 0.5 * d + 1.5 * std::sqrt(d); }

// Each axis in units of the nodes' standard deviation, or of `otherwise` where
// they differ only by rounding.
inline Frame frame_of_spread(const Matrix& x, Matrix otherwise) {
  constexpr double kRounding = 1e-14;
  const Moments moments = weighted_moments(x, Vector(x.rows(), 1.0));
  for (int j = 0; j < x.cols(); ++j) {
    const double sd = std::sqrt(moments.covariance(j, j));
    if (sd > kRounding * std::abs(moments.mean[j])) otherwise(j, j) = sd;
  }
  return {moments.mean, std::move(otherwise)};
}

}  // namespace radisr

#endif
