// Learns where the density is zero, apart from its smooth part: a regression
// cannot follow a cliff. It is kernel logistic regression with a strong linear
// term, since most constraints are straight.
#ifndef RADISR_CORE_EMULATORS_FENCE_H
#define RADISR_CORE_EMULATORS_FENCE_H

#include "../matrix.h"
#include "../record.h"

namespace radisr {

class Fence {
 public:
  Fence() = default;  // Open everywhere.
  // From whitened points with positive density, and with none.
  Fence(const Matrix& live, const Matrix& dead);
  explicit Fence(const Record& record);
  Record save() const;

  bool open() const { return weights_.empty(); }

  // Adds the log probability that each whitened point has positive density.
  void apply(const Matrix& z, Vector& log_density) const;

 private:
  Matrix nodes_;
  Vector weights_;
};

}  // namespace radisr

#endif
