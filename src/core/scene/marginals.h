// What a scene keeps of one parameter's weighted draws.
#ifndef RADISR_CORE_SCENE_MARGINALS_H
#define RADISR_CORE_SCENE_MARGINALS_H

#include "../matrix.h"

namespace radisr::scene {

// The mean, the standard deviation, then the quantiles at increasing `probs`.
// The weights sum to 1, and have `ess` effective draws. With a positive
// `period` the values lie on a circle that starts at `origin`, which is cut
// opposite their mean.
Vector marginal(Vector values, const Vector& weights, double ess,
                const Vector& probs, double origin, double period);

}  // namespace radisr::scene

#endif
