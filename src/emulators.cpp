// Fitting and evaluating an emulator outside a run.
#include <Rcpp/Lightest>

#include "core/catalogue.h"
#include "glue.h"

// [[Rcpp::export(rng = false)]]
SEXP cpp_fit_emulator(SEXP settings, SEXP x, SEXP values, int threads) {
  const auto emulator = radisr::make_emulator(as_record(settings));
  emulator->fit(as_matrix(x), as_vector(values), RExecutor(threads));
  return as_r(emulator->snapshot());
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_predict(SEXP model, SEXP x, bool standard_error, int threads) {
  const auto emulator = radisr::open_emulator(as_record(model));
  const RExecutor executor(threads);
  if (standard_error)
    return as_r(emulator->standard_error(as_matrix(x), executor));

  // The threads read and write R's memory, so that no copy holds them up.
  const Rcpp::NumericMatrix points(x);
  const std::ptrdiff_t n = points.nrow();
  const int d = points.ncol();
  Rcpp::NumericVector out(Rcpp::no_init(n));
  const double* from = points.begin();
  double* to = out.begin();
  executor.for_blocks(
      points.nrow(), emulator->block_size(), [&](int begin, int end) {
        radisr::Matrix block(end - begin, d);
        for (int j = 0; j < d; ++j)
          std::copy_n(from + j * n + begin, end - begin, block.col(j));
        const radisr::Vector values = emulator->predict(block, executor);
        std::copy(values.begin(), values.end(), to + begin);
      });
  return out;
}
