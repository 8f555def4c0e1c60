// A mixture of multivariate Student-t densities: the auxiliary proposal of the
// inner layer, which can be drawn from exactly and fitted to weighted points.
#ifndef RADISR_CORE_NUMERICS_MIXTURE_H
#define RADISR_CORE_NUMERICS_MIXTURE_H

#include <vector>

#include "../matrix.h"
#include "../record.h"
#include "linalg.h"
#include "random.h"

namespace radisr {

struct Component {
  double weight;
  int degrees;  // Of freedom: even, and at most Mixture::kMaxDegrees.
  Frame frame;  // The centre, and the root of the scale matrix.
};

class Mixture {
 public:
  static constexpr int kMaxDegrees = 12;

  Mixture() = default;
  // The weights are rescaled to sum to 1.
  explicit Mixture(std::vector<Component> components);
  explicit Mixture(const Record& record);
  Record save() const;

  const std::vector<Component>& components() const { return components_; }
  int size() const { return length(components_); }
  int dimension() const { return length(components_[0].frame.centre); }

  Vector log_density(const Matrix& x) const;

  // The share of each component, by column, in the density at each point.
  Matrix shares(const Matrix& x) const;

  // Scrambled Sobol draws: each row has the mixture's distribution.
  Matrix draw(int n, Rng& rng) const;
  // Its parts. In a row of uniforms, the first chooses the component, one for
  // each axis gives a normal, and the rest give the stretch of those.
  Matrix uniforms(int n, Rng& rng) const;
  int chosen(const Matrix& u, int row) const;
  static double stretch(const Component& c, const Matrix& u, int row);

  // The mean, and the covariance as if the components were normal.
  Frame frame() const;

  // Takes steps of EM towards weighted points. A component that is left with
  // too few of them is dropped.
  void refit(const Matrix& x, const Vector& weights, int steps);

  // Cuts component k in two along its longest axis, as `metric` measures it.
  void split(int k, const Frame& metric);

 private:
  // Squared Mahalanobis distances and weighted log densities, by component.
  Matrix log_terms(const Matrix& x, Matrix* distances) const;

  std::vector<Component> components_;
};

}  // namespace radisr

#endif
