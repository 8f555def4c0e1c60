// The hot loops of the sampler for one observation.
#include <Rcpp/Lightest>

#include "core/calibrate/spline.h"
#include "core/calibrate/straighten.h"
#include "glue.h"

namespace calibrate = radisr::calibrate;

// [[Rcpp::export(rng = false)]]
SEXP cpp_spline_kernel(const Rcpp::NumericMatrix& a, SEXP b, bool slope) {
  const radisr::Matrix nodes = as_matrix(b);
  Rcpp::NumericMatrix out(Rcpp::no_init(a.nrow(), nodes.rows()));
  calibrate::spline_kernel(a.begin(), a.nrow(), nodes, slope, out.begin());
  return out;
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_monomials(SEXP z, SEXP powers, double reach) {
  return as_r(calibrate::monomials(as_matrix(z), as_matrix(powers), reach));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_select_terms(SEXP gram, SEXP products, double squares, double share) {
  return as_r(calibrate::select_terms(as_matrix(gram), as_vector(products),
                                      squares, share));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_mixture_fit(SEXP x, SEXP weights, int size) {
  return as_r(
      calibrate::fit_mixture(as_matrix(x), as_vector(weights), size).save());
}

// Blocks of quasi-random draws, which are independent of one another.
// [[Rcpp::export(rng = false)]]
SEXP cpp_mixture_draw(SEXP mixture, int block, int n_blocks, double seed) {
  const radisr::Mixture from(as_record(mixture));
  radisr::Rng rng(radisr::as_seed(seed));
  radisr::Matrix out(block * n_blocks, from.dimension());
  for (int i = 0; i < n_blocks; ++i) {
    out.set_slice(i * block, from.draw(block, rng));
  }
  return as_r(out);
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_mixture_density(SEXP mixture, SEXP x) {
  return as_r(radisr::Mixture(as_record(mixture)).log_density(as_matrix(x)));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_newton_steps(SEXP values, SEXP precision, SEXP pulls) {
  return as_r(calibrate::newton_steps(as_matrix(values), as_vector(precision),
                                      as_matrix(pulls)));
}
