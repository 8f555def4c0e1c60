// A part of a region's auxiliary proposal for mass that leans on its bounds: a
// Student t in the logits of the bounded axes. A chart only makes the log
// density a quadratic, and a t fits one badly once the bounds have cut it.
#ifndef RADISR_CORE_SAMPLING_LOGIT_PART_H
#define RADISR_CORE_SAMPLING_LOGIT_PART_H

#include "../numerics/mixture.h"
#include "domain.h"

namespace radisr::sampling {

struct LogitPart {
  double share = 0.0;  // Of the region's auxiliary proposal.
  Indices axes;        // Those in logits.
  Mixture student;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("share", self.share);
    visit("axes", self.axes);
    visit("student", self.student);
  }

  Matrix draw(int n, Rng& rng) const;
  // The log density of the whole proposal, from that of the rest of it.
  Vector mixed_into(Vector log_rest, const Matrix& x) const;
  // Fits it to weighted points, and gives it the share that it earns there.
  void adapt(const Matrix& x, const Vector& weights, const Vector& log_rest,
             const Domain& domain);

 private:
  Matrix logits(Matrix x, Vector& log_jacobian) const;
  Vector log_density(const Matrix& x) const;
};

}  // namespace radisr::sampling

#endif
