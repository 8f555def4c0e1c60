// A quadratic has no other mode. If the first climb met nothing but parabolas,
// lines from its mode to far places show whether the whole density is one.
#ifndef RADISR_CORE_SEARCH_LINES_H
#define RADISR_CORE_SEARCH_LINES_H

#include "level.h"
#include "setting.h"

namespace radisr::search {

constexpr int kLines = 8;

// The `ends`, which are kLines points of the spread, and two more on each line.
Request line_points(Request ends, const Mode& mode, const Level& level,
                    const Domain& domain);

// From the values at those points.
bool lines_are_parabolas(const Vector& values, const Mode& mode);

// The lines lie at one noise level. A model that is linear in all parameters
// but one is quadratic wherever that one is held, be it a level or not.
bool level_holds(const Vector& values, const Mode& mode, const Level& level,
                 const Domain& domain);

}  // namespace radisr::search

#endif
