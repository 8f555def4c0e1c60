// An emulator for posteriors that are bent sheets and plateaus, as weak data
// make them under wide priors. A process needs nodes all over such a sheet.
//
// A log likelihood is mostly minus half a sum of squared residuals, and each of
// those is far smoother than the sum. So a small neural network learns a few
// such residuals, though it is only ever shown the sum.
#ifndef RADISR_CORE_EMULATORS_EMULATOR_NETWORK_H
#define RADISR_CORE_EMULATORS_EMULATOR_NETWORK_H

#include "emulator.h"

namespace radisr {

// Its only setting is the "kind", "network". It can be fitted again, but takes
// no frame and no single nodes.
std::unique_ptr<Emulator> make_network_emulator(const Record& record);

}  // namespace radisr

#endif
