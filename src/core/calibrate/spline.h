// The kernel of the local forward emulator: (1 + r^2)^(3/2), less the terms
// that its linear trend absorbs. With long lengths it interpolates like a
// polynomial of high degree, and with short ones it is the cubic spline, which
// bears kinks.
#ifndef RADISR_CORE_CALIBRATE_SPLINE_H
#define RADISR_CORE_CALIBRATE_SPLINE_H

#include "../matrix.h"

namespace radisr::calibrate {

// Between the rows of a and of b, into column-major `out`. With `slope`, its
// derivative in r^2.
void spline_kernel(const double* a, int rows, const Matrix& b, bool slope,
                   double* out);

}  // namespace radisr::calibrate

#endif
