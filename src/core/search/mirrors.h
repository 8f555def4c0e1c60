// Guesses at the twins of a mode. Models with interchangeable parts, such as
// mixtures and sums of exponentials, repeat their modes under an exchange of
// parameters; others under a change of sign, or at the far end of an angle.
// Separate parts of a model multiply their modes.
#ifndef RADISR_CORE_SEARCH_MIRRORS_H
#define RADISR_CORE_SEARCH_MIRRORS_H

#include "survey.h"

namespace radisr {

// At most `most` points, the likeliest first, each well away from every mode.
Matrix mirror_images(const Mode& mode, const std::vector<Mode>& others,
                     const Domain& domain, int most);

}  // namespace radisr

#endif
