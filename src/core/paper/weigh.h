// The paper's outer weights: each draw against the mixture, over all
// iterations, of the proposals. The emulators are rebuilt in their order and
// each adds its term to a running sum, so neither they nor a matrix of terms is
// stored.
#ifndef RADISR_CORE_PAPER_WEIGH_H
#define RADISR_CORE_PAPER_WEIGH_H

#include "sampler.h"

namespace radisr::paper {

// The draws' points and log weights, and the running estimates.
// `proposal` is the parametric proposal's last state.
Record weigh(const Record& settings, const std::vector<Round>& rounds,
             const Record& proposal, const Executor& executor);

}  // namespace radisr::paper

#endif
