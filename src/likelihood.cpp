// The built-in noise families.
#include <Rcpp/Lightest>

#include "core/noise/noise.h"
#include "glue.h"

using radisr::Noise;

// [[Rcpp::export(rng = false)]]
SEXP cpp_noise_log_likelihood(SEXP noise, SEXP outputs, SEXP x) {
  const Noise model(as_record(noise));
  return as_r(model.log_likelihood(as_matrix(outputs), as_matrix(x)));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_noise_log_terms(SEXP noise, SEXP outputs, SEXP x) {
  const Noise model(as_record(noise));
  return as_r(model.log_terms(as_matrix(outputs), as_matrix(x)));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_noise_residuals(SEXP noise, SEXP output, SEXP x) {
  const Noise model(as_record(noise));
  return as_r(model.residuals(as_vector(output), as_vector(x)));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_noise_slopes(SEXP noise, SEXP output, SEXP x, SEXP changes) {
  const Noise model(as_record(noise));
  const radisr::Slopes slopes = model.slopes(as_vector(output), as_vector(x));
  radisr::Record out;
  out.set("gradient", slopes.gradient).set("weight", slopes.weight);
  out.set("whitened", model.whiten(slopes, as_matrix(changes)));
  return as_r(out);
}
