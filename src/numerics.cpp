// The core's numerical parts that R calls directly.
#include <Rcpp/Lightest>

#include "core/fields.h"
#include "core/kernels/simd.h"
#include "core/numerics/random.h"
#include "core/numerics/weights.h"
#include "core/sampling/estimate.h"
#include "glue.h"

using radisr::Record;

// [[Rcpp::export(rng = false)]]
SEXP cpp_weight_diagnostics(SEXP log_weights) {
  const radisr::Vector logs = as_vector(log_weights);
  return as_r(Record()
                  .set("log_mean", radisr::log_mean_exp(logs))
                  .set("ess", radisr::effective_size(logs))
                  .set("pareto_k", radisr::pareto_k(logs)));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_sobol(int n, int d, double seed) {
  radisr::Rng rng(radisr::as_seed(seed));
  return as_r(radisr::sobol(n, d, rng));
}

// Caps the vector instructions (0 portable, 1 AVX2, 2 AVX-512), and returns the
// level now in use.
// [[Rcpp::export(rng = false)]]
int cpp_simd_level(int most) {
  return static_cast<int>(
      radisr::limit_simd_level(static_cast<radisr::SimdLevel>(most)));
}

// As all(is.finite(x)), with no vector made for millions of numbers.
// [[Rcpp::export(rng = false)]]
bool cpp_all_finite(const Rcpp::NumericVector& x) {
  return std::all_of(x.begin(), x.end(),
                     [](double value) { return std::isfinite(value); });
}

// The estimate of Z from batches of draws, each a list of the fields of Draws.
// [[Rcpp::export(rng = false)]]
SEXP cpp_estimate(SEXP batches, SEXP shares) {
  using radisr::sampling::Draws;
  return as_r(radisr::to_record(radisr::sampling::estimate(
      radisr::from_record<std::vector<Draws>>(as_record(batches)),
      as_vector(shares))));
}
