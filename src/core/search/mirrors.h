// Where a mode suggests that others lie: its parameters exchanged, a sign
// changed, the far end of an angle, a coordinate traded with another mode.
#ifndef RADISR_CORE_SEARCH_MIRRORS_H
#define RADISR_CORE_SEARCH_MIRRORS_H

#include "../sampling/domain.h"

namespace radisr::search {

using sampling::Domain;
using sampling::Summit;

// The likeliest first. The axis `held`, a noise level, takes no part.
std::vector<Vector> mirror_images(const Summit& mode,
                                  const std::vector<Summit>& others,
                                  const Domain& domain, int held, int most);

// The mode's root as it would be at x, if x is the mode with parameters
// exchanged or signs changed. Otherwise it is empty.
Matrix mirrored_root(const Summit& mode, const Vector& x, const Domain& domain);

}  // namespace radisr::search

#endif
