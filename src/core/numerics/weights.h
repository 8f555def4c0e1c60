// Importance weights, which the core holds as logs.
#ifndef RADISR_CORE_NUMERICS_WEIGHTS_H
#define RADISR_CORE_NUMERICS_WEIGHTS_H

#include <cmath>

#include "../matrix.h"
#include "random.h"

namespace radisr {

// log(exp(a) + exp(b)).
inline double log_add(double a, double b) {
  if (a < b) std::swap(a, b);
  return b == -kInf ? a : a + std::log1p(std::exp(b - a));
}

// log |exp(a) - exp(b)|.
inline double log_gap(double a, double b) {
  if (a < b) std::swap(a, b);
  return b == -kInf ? a : a + std::log1p(-std::exp(b - a));
}

// For positive x. std::lgamma writes a global, so threads cannot share it.
double log_gamma(double x);

double log_sum_exp(const Vector& logs);
double log_mean_exp(const Vector& logs);

// Weights that sum to 1, or all zero if every log weight is -Inf.
Vector normalised(const Vector& log_weights);

// Kish's effective sample size.
double effective_size(const Vector& log_weights);

// The shape of a generalised Pareto fit to the largest weights, as in Vehtari
// and others, "Pareto smoothed importance sampling". NaN with fewer than 25
// positive weights, and -Inf where the largest are all equal.
double pareto_k(const Vector& log_weights);

// n indices, drawn in proportion to weights that need not sum to 1. The
// systematic form has less variance, and returns them in increasing order.
Indices resample_multinomial(const Vector& weights, int n, Rng& rng);
Indices resample_systematic(const Vector& weights, int n, Rng& rng);

}  // namespace radisr

#endif
