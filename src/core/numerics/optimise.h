// Minimises a cheap smooth function, such as an emulator's likelihood.
#ifndef RADISR_CORE_NUMERICS_OPTIMISE_H
#define RADISR_CORE_NUMERICS_OPTIMISE_H

#include <functional>

#include "../matrix.h"

namespace radisr {

// Returns the value at x and fills in the gradient. Inf marks a forbidden x.
using Objective = std::function<double(const Vector& x, Vector& gradient)>;

struct Minimum {
  Vector x;
  double value;
};

// Limited-memory BFGS, for parameters on a scale near 1. It stops when a step
// gains less than `tolerance` twice running, or after `max_calls` calls.
Minimum minimise(const Objective& objective, Vector start, int max_calls,
                 double tolerance);

}  // namespace radisr

#endif
