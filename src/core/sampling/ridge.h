// The part of a chart that straightens a traced ridge. The first axis runs
// along the ridge. The others are centred and whitened by the cuts across it,
// which are interpolated between their knots.
#ifndef RADISR_CORE_SAMPLING_RIDGE_H
#define RADISR_CORE_SAMPLING_RIDGE_H

#include "domain.h"

namespace radisr::sampling {

// The weights of the polynomial through all the knots, at t.
Vector lagrange_weights(const Vector& knots, double t);

struct Ridge {
  Vector knots;  // Increasing. With none, the ridge does nothing.
  // For each knot: the centre, then the root by rows, its diagonal as logs.
  Vector table;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("knots", self.knots);
    visit("table", self.table);
  }

  void add(const Vector& centre, const Matrix& root);
  void forward(Matrix& v, Vector& log_jacobian) const;
  void back(Matrix& v) const;

 private:
  Vector at(double t, int n_centre) const;
};

}  // namespace radisr::sampling

#endif
