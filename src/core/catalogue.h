// The top of the core: opens a stored emulator of any kind, also those that the
// samplers put together from others.
#ifndef RADISR_CORE_CATALOGUE_H
#define RADISR_CORE_CATALOGUE_H

#include "emulators/emulator.h"

namespace radisr {

std::unique_ptr<Emulator> open_emulator(const Record& record);

}  // namespace radisr

#endif
