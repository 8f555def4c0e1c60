// The nearest-neighbour emulator: the mean density at the k nearest nodes.
#ifndef RADISR_CORE_EMULATORS_EMULATOR_NN_H
#define RADISR_CORE_EMULATORS_EMULATOR_NN_H

#include "emulator.h"

namespace radisr {

std::unique_ptr<Emulator> make_nn_emulator(const Record& record);

}  // namespace radisr

#endif
