// Runs that teach the network where it may be missing mass. A sheet has thin
// arms that draws would seldom find. The network is cheap enough to be asked
// about the whole domain, and its members disagree along such arms.
#ifndef RADISR_CORE_SAMPLING_EXPLORATION_H
#define RADISR_CORE_SAMPLING_EXPLORATION_H

#include "inner.h"

namespace radisr::sampling {

// At most n points, with chances in proportion to the error that a draw's
// weight could have there.
Request explore(const Emulator& network, const InnerSample& inner, int n,
                const Evaluations& seen, const Domain& domain, Rng& rng,
                const Executor& executor);

}  // namespace radisr::sampling

#endif
