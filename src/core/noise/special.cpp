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

constexpr double kConverged = 1e-15;
constexpr int kMostTerms = 100000;

double log_complement(double log_chance) {
  return std::log1p(-std::exp(log_chance));
}

// By the continued fraction of DLMF 8.17.22, which is quick below the mean.
double log_beta_lower_tail(double odds, double a, double b) {
  const double x = odds / (1.0 + odds);
  double fraction = 1.0;
  double above = 1.0;
  double below = 0.0;
  for (int k = 1; k < kMostTerms; ++k) {
    const int m = k / 2;
    const double top = k % 2 == 0 ? m * (b - m) : -(a + m) * (a + b + m);
    const double term = top * x / ((a + k - 1.0) * (a + k));
    above = 1.0 + term / above;
    below = 1.0 / (1.0 + term * below);
    fraction *= above * below;
    if (!(std::abs(above * below - 1.0) > kConverged)) break;
  }
  const auto [small, large] = std::minmax(a, b);
  const double log_beta =
      log_gamma(small) - log_rising(large, small) - small * std::log(large);
  return -a * std::log1p(1.0 / odds) - b * std::log1p(odds) - log_beta -
         std::log(a * fraction);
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

double log_normal_tail(double z) {
  constexpr double kUnderflows = 35.0;
  if (z < kUnderflows) return std::log(0.5 * std::erfc(z / std::sqrt(2.0)));
  const double r = 1.0 / (z * z);
  return -0.5 * z * z - kLogRootTwoPi - std::log(z) +
         std::log1p(-r * (1.0 - 3.0 * r * (1.0 - 5.0 * r)));
}

double log_student_tail(double z, double df) {
  const double far = log_beta_below(df / (z * z), df / 2, 0.5) - std::log(2.0);
  return z > 0.0 ? far : log_complement(far);
}

double log_beta_below(double odds, double a, double b) {
  if (a <= 0.0) return 0.0;
  if (b <= 0.0) return -kInf;
  return odds < (a + 1.0) / (b + 1.0)
             ? log_beta_lower_tail(odds, a, b)
             : log_complement(log_beta_lower_tail(1.0 / odds, b, a));
}

// Sums the chances on the side of n that is away from the mean.
double log_poisson_tail(double n, double mean, bool at_least) {
  if (n <= 0.0) return at_least ? 0.0 : -kInf;
  const bool upwards = n > mean;
  const double first = upwards ? n : n - 1.0;
  double total = 0.0;
  double term = 1.0;
  for (int k = 0; k < kMostTerms && term > kConverged * total; ++k) {
    total += term;
    term *= upwards ? mean / (first + k + 1.0) : (first - k) / mean;
  }
  const double far = log_poisson_peak(first) + first - mean + std::log(total) +
                     (first > 0.0 ? first * std::log(mean / first) : 0.0);
  return upwards == at_least ? far : log_complement(far);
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
