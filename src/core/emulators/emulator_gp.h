// The Gaussian-process emulator.
//
// Settings: kernel ("auto", "matern52" or "gaussian"), scale ("log" or
// "density"), noise (a standard deviation, or NaN to fit it), max_nodes (a
// bound on the active set, or NaN), and optionally depth: nodes further than
// this below the best are not followed, and only keep the prediction down.
#ifndef RADISR_CORE_EMULATORS_EMULATOR_GP_H
#define RADISR_CORE_EMULATORS_EMULATOR_GP_H

#include "emulator.h"

namespace radisr {

std::unique_ptr<Emulator> make_gp_emulator(const Record& record);

}  // namespace radisr

#endif
