// The emulator of outputs, by itself.
#include <Rcpp/Lightest>

#include "core/calibrate/output_emulator.h"
#include "core/fields.h"
#include "glue.h"

using namespace radisr;
using namespace radisr::calibrate;

// [[Rcpp::export(rng = false)]]
SEXP cpp_outputs_fit(SEXP domain, SEXP middle, SEXP scored, SEXP u,
                     SEXP outputs, int steps, int threads) {
  const RExecutor executor(threads);
  const Nodes nodes{as_matrix(u), as_matrix(outputs), {}, 0};
  const Axes axes =
      log_axes(from_record<Domain>(as_record(domain)), as_vector(middle),
               as_record(scored).indices(), kModelFloor);
  const OutputEmulator emulator = emulate_outputs(
      nodes.u, nodes.outputs, {axes, Kernel::kMatern52, {}}, steps, executor);
  return as_r(Record()
                  .set("emulator", to_record(emulator))
                  .set("left_out", emulator.left_out(nodes).transposed()));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_outputs_predict(SEXP emulator, SEXP u) {
  return as_r(from_record<OutputEmulator>(as_record(emulator))(as_matrix(u))
                  .transposed());
}
