// Special functions for the noise families. Unlike R's, they are safe on
// threads.
#ifndef RADISR_CORE_NOISE_SPECIAL_H
#define RADISR_CORE_NOISE_SPECIAL_H

#include "../matrix.h"

namespace radisr {

constexpr double kLogRootTwoPi = 0.91893853320467274178;

// log(Gamma(a + n) / (Gamma(a) a^n)), which stays accurate as `a` grows.
double log_rising(double a, double n);

// The log of the Poisson probability of n when the mean is n.
double log_poisson_peak(double n);

// Logs of the chance that a standard normal, or Student's t, exceeds z.
double log_normal_tail(double z);
double log_student_tail(double z, double df);

// The log of the chance that a beta variable with shapes a and b is at most
// odds / (1 + odds). Odds keep their digits at both ends.
double log_beta_below(double odds, double a, double b);

// The log of the chance of a Poisson count of at least n, or else of less.
double log_poisson_tail(double n, double mean, bool at_least);

// Logs in place, with vector instructions if every number allows it.
void take_logs(Vector& x);

// log(1 + x), given `log_sum`, the log of the rounded 1 + x.
inline double mend_log1p(double x, double log_sum) {
  const double kept = (1.0 + x) - 1.0;
  return kept == 0.0 ? x : log_sum * (x / kept);
}

}  // namespace radisr

#endif
