// The steps of nn_ais() and gp_ais(). Each takes the state and returns the
// next.
#include "core/paper/weigh.h"
#include "glue.h"

namespace {

using radisr::Record;
using radisr::to_record;
using radisr::paper::Round;

// Asking and telling in each round have streams of their own.
radisr::Rng stream(const Record& control, int step) {
  return radisr::Rng(radisr::as_seed(control["seed"].number()),
                     2 * control["round"].integer() + step);
}

}  // namespace

// `given` is the user's starting points in the first round, and NULL later.
// [[Rcpp::export(rng = false)]]
SEXP cpp_paper_ask(SEXP settings, SEXP state, SEXP given, int n, double alpha,
                   SEXP control) {
  const Record setup = as_record(settings);
  const Record run = as_record(control);
  const Record points = as_record(given);
  radisr::Rng rng = stream(run, 0);
  radisr::paper::Sampler sampler(setup, as_record(state));
  const Round round =
      points.type() == Record::Type::kMatrix
          ? sampler.start(points.matrix(), n, rng)
          : sampler.ask(n, alpha, rng, RExecutor(run["threads"].integer()));
  return as_r(Record()
                  .set("proposal", sampler.proposal())
                  .set("round", to_record(round)));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_paper_tell(SEXP settings, SEXP state, SEXP round, SEXP control) {
  const Record setup = as_record(settings);
  const Record run = as_record(control);
  radisr::Rng rng = stream(run, 1);
  radisr::paper::Sampler sampler(setup, as_record(state));
  auto told = radisr::from_record<Round>(as_record(round));
  sampler.tell(told, rng, RExecutor(run["threads"].integer()));
  return as_r(
      Record().set("state", sampler.save()).set("round", to_record(told)));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_paper_weigh(SEXP settings, SEXP rounds, SEXP proposal, int threads) {
  const auto all = radisr::from_record<std::vector<Round>>(as_record(rounds));
  return as_r(radisr::paper::weigh(as_record(settings), all,
                                   as_record(proposal), RExecutor(threads)));
}

// What an emulator needs for predict(), without what it needs to go on.
// [[Rcpp::export(rng = false)]]
SEXP cpp_emulator_snapshot(SEXP model) {
  return as_r(radisr::make_emulator(as_record(model))->snapshot());
}
