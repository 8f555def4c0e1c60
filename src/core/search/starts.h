// Points spread over the domain, and the choice among them of where to climb.
#ifndef RADISR_CORE_SEARCH_STARTS_H
#define RADISR_CORE_SEARCH_STARTS_H

#include "../sampling/domain.h"

namespace radisr::search {

// Points [first, first + n) of the spread. Draws from the prior come first.
std::vector<Vector> spread_points(int first, int n, const Matrix& prior_draws,
                                  const sampling::Domain& domain,
                                  std::uint64_t seed);

// The row of `x` that looks most like the foot of a hill not yet climbed: high,
// and far from every higher point and every place that is `taken`. -1 if none
// is `open`. The axis `held` is ignored.
int choose_start(const Matrix& x, const Vector& heights,
                 const std::vector<bool>& open, const Matrix& taken,
                 const sampling::Domain& domain, int held);

}  // namespace radisr::search

#endif
