// Where a mode suggests that others lie: its parameters exchanged, a sign
// changed, the far end of an angle, a coordinate traded with another mode, or
// further along its ridge.
#ifndef RADISR_CORE_SEARCH_MIRRORS_H
#define RADISR_CORE_SEARCH_MIRRORS_H

#include "../sampling/domain.h"

namespace radisr::search {

using sampling::Domain;
using sampling::Mode;

// The likeliest first. The axis `held`, a noise level, takes no part.
std::vector<Vector> mirror_images(const Mode& mode,
                                  const std::vector<Mode>& others,
                                  const Domain& domain, int held, int most);

// A place on each side of the mode, far out along its ridge, where the bounds
// leave room for another peak. `axis` is one standard deviation along it.
std::vector<Vector> ridge_places(const Mode& mode, const Vector& axis,
                                 const Domain& domain);

// Two peaks of a ridge show its course better than either's shape. These places
// lie on their line, beyond the mode.
std::vector<Vector> places_beyond(const Mode& mode, const Mode& last,
                                  const Domain& domain);

}  // namespace radisr::search

#endif
