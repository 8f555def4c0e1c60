// One component of a mixture: an invertible map from standard coordinates.
//
// It takes its points' principal axes from the widest to the thinnest, and adds
// to each a polynomial in the widest before it. That follows a bent sheet.
#ifndef RADISR_CORE_CALIBRATE_COMPONENT_H
#define RADISR_CORE_CALIBRATE_COMPONENT_H

#include "axes.h"

namespace radisr::calibrate {

// What a component in d dimensions needs.
inline double least_points(int d) { return 4.0 * d + 10.0; }

class Component {
 public:
  Component() = default;
  // `scales` put the axes in one unit. A component that `bends` does so as far
  // as its points allow.
  Component(const Matrix& v, const Vector& weights, const Vector& scales,
            bool bends);

  Matrix standardise(const Matrix& v) const;
  Matrix place(const Matrix& z) const;
  double log_volume() const { return log_volume_; }

 private:
  // With t the curved terms of z: v = origin + z straight + t curved,
  Vector origin_;
  Matrix straight_, curved_;
  // and z = shift + v unstraight + t uncurved. A term changes only later axes.
  Vector shift_;
  Matrix unstraight_, uncurved_;
  int n_leads_ = 0;  // The axes that the terms are in.
  double log_volume_ = 0.0;
};

}  // namespace radisr::calibrate

#endif
