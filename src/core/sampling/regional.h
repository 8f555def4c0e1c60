// The emulator in a fit of format 1, which must still predict as it did. Its
// regions shared one stretching of the bounded axes, and had no charts.
#ifndef RADISR_CORE_SAMPLING_REGIONAL_H
#define RADISR_CORE_SAMPLING_REGIONAL_H

#include "../emulators/emulator.h"

namespace radisr::sampling {

std::unique_ptr<Emulator> open_regional(const Record& record);

}  // namespace radisr::sampling

#endif
