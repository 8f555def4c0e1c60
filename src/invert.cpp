// The forward emulator of radis_invert(), as R fits and evaluates it.
#include "core/invert/induced.h"
#include "glue.h"

using radisr::from_record;
using radisr::Record;

// [[Rcpp::export(rng = false)]]
SEXP cpp_invert_forward(SEXP runs, bool tune, int threads) {
  const Record record = as_record(runs);
  const auto store = from_record<radisr::invert::Store>(record["store"]);
  const radisr::invert::Forward forward(
      store, record["emulator"],
      from_record<radisr::invert::ForwardKernel>(record["kernel"]), tune,
      RExecutor(threads));
  return as_r(Record()
                  .set("kernel", radisr::to_record(forward.kernel()))
                  .set("model", forward.given({}).save())
                  .set("error_moments", forward.error_moments())
                  .set("relative_error", forward.relative_error()));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_predict_scores(SEXP model, SEXP x, int threads) {
  const radisr::invert::ForwardModel forward(as_record(model));
  const radisr::Matrix points = as_matrix(x);
  radisr::Matrix out(points.rows(), forward.n_scores());
  RExecutor(threads).for_blocks(points.rows(), 256, [&](int begin, int end) {
    out.set_slice(begin, forward.predict(points.slice(begin, end)));
  });
  return as_r(out);
}

// The tabulated prior at working points.
// [[Rcpp::export(rng = false)]]
SEXP cpp_tabulated_prior(SEXP tables, SEXP x) {
  return as_r(from_record<radisr::invert::Tables>(as_record(tables))
                  .prior_at(as_matrix(x)));
}
