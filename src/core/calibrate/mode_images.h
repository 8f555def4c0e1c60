// Guesses at the modes that a symmetry of the model makes of a known one.
#ifndef RADISR_CORE_CALIBRATE_MODE_IMAGES_H
#define RADISR_CORE_CALIBRATE_MODE_IMAGES_H

#include "laplace.h"

namespace radisr::calibrate {

// Those of mode `k`, as rows of `u`. The `effort` multiplies how many.
Matrix mode_images(const Target& target, const std::vector<Mode>& modes, int k,
                   int effort);

// Of the runs at a mode's images, those that a climb could bring within a
// `margin` of it.
Indices images_to_climb(const Target& target, const Mode& mode,
                        const Indices& rows, double margin);

}  // namespace radisr::calibrate

#endif
