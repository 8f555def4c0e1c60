#include "special.h"

#include <cmath>

#include "../kernels/simd.h"
#include "../numerics/weights.h"

namespace radisr {

namespace {

// From here on, five terms of Stirling's series are exact to rounding.
constexpr double kStirlingFrom = 15.0;

// log(Gamma(x)) less (x - 1/2) log(x) - x + log(2 pi) / 2.
double stirling_error(double x) {
  if (x < kStirlingFrom) {
    return log_gamma(x) - (x - 0.5) * std::log(x) + x - kLogRootTwoPi;
  }
  const double r = 1.0 / (x * x);
  return (1.0 / 12 -
          r * (1.0 / 360 - r * (1.0 / 1260 - r * (1.0 / 1680 - r / 1188)))) /
         x;
}

}  // namespace

double log_rising(double a, double n) {
  if (n == 0.0) return 0.0;
  return (a + n - 0.5) * std::log1p(n / a) - n + stirling_error(a + n) -
         stirling_error(a);
}

double log_poisson_peak(double n) {
  if (n == 0.0) return 0.0;
  return -0.5 * std::log(n) - kLogRootTwoPi - stirling_error(n);
}

void take_logs(Vector& x) {
  const bool ordinary = std::all_of(x.begin(), x.end(), [](double value) {
    return value >= std::numeric_limits<double>::min() && value < kInf;
  });
  if (ordinary) {
    log_in_place(x.data(), length(x));
  } else {
    for (double& value : x) value = std::log(value);
  }
}

}  // namespace radisr
