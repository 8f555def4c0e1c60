// The steps of radis()'s two stages. Each takes its state and returns the next.
#include "core/search/sampling.h"
#include "core/search/search.h"
#include "glue.h"

namespace {

using radisr::Record;
using radisr::to_record;

template <typename T>
T read(SEXP value) {
  return radisr::from_record<T>(as_record(value));
}

radisr::Budget budget_of(const Record& control) {
  return {control["max_evals"].integer(), control["n_evals"].integer(),
          control["batch_size"].integer(), control["adequate"].flag(),
          control["precise"].flag()};
}

SEXP asked(Record state, const radisr::Request& request) {
  return as_r(Record()
                  .set("state", std::move(state))
                  .set("points", request.x)
                  .set("roles", request.roles));
}

}  // namespace

// [[Rcpp::export(rng = false)]]
SEXP cpp_search_ask(SEXP state, SEXP seen, SEXP domain, SEXP control) {
  const Record settings = as_record(control);
  auto search = read<radisr::Search>(state);
  const radisr::Request request = search.ask(
      read<radisr::Evaluations>(seen), read<radisr::Domain>(domain),
      budget_of(settings), radisr::as_seed(settings["seed"].number()));
  return asked(to_record(search), request);
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_search_tell(SEXP state, SEXP seen, SEXP domain, int n_new) {
  auto search = read<radisr::Search>(state);
  search.tell(read<radisr::Evaluations>(seen), read<radisr::Domain>(domain),
              n_new);
  return as_r(to_record(search));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_search_status(SEXP state) {
  const auto search = read<radisr::Search>(state);
  return as_r(Record()
                  .set("credible", search.credible())
                  .set("settled", search.settled())
                  .set("last_real_mode", search.last_real_mode()));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_sampling_ask(SEXP state, SEXP search, SEXP seen, SEXP domain,
                      SEXP emulator, SEXP control) {
  const Record settings = as_record(control);
  const RExecutor executor(settings["threads"].integer());
  const auto where = read<radisr::Domain>(domain);
  auto sampling = read<radisr::Sampling>(state);
  const auto found = read<radisr::Search>(search);
  sampling.adopt(found.modes(), where, as_record(emulator), executor);
  sampling.follow(found.waypoints(), as_record(emulator));
  const radisr::Request request =
      sampling.ask(read<radisr::Evaluations>(seen), where, budget_of(settings),
                   radisr::as_seed(settings["seed"].number()), executor);
  return asked(to_record(sampling), request);
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_sampling_tell(SEXP state, SEXP search, SEXP seen, SEXP node_rule,
                       SEXP control) {
  const Record settings = as_record(control);
  const RExecutor executor(settings["threads"].integer());
  const auto evaluations = read<radisr::Evaluations>(seen);
  auto sampling = read<radisr::Sampling>(state);
  sampling.tell(evaluations, executor);
  auto found = read<radisr::Search>(search);
  found.join_hills(sampling.link(found.modes(), evaluations));
  const radisr::Indices passed_over = sampling.passed_over(
      as_record(node_rule), evaluations,
      radisr::as_seed(settings["seed"].number()), executor);
  return as_r(
      Record()
          .set("state", to_record(sampling))
          .set("estimate", to_record(radisr::estimate(sampling.batches())))
          .set("search", to_record(found))
          .set("checks", sampling.checks())
          .set("passed_over", passed_over));
}

// A run that is cut short during the search still gets an emulator.
// [[Rcpp::export(rng = false)]]
SEXP cpp_sampling_emulator(SEXP state, SEXP search, SEXP seen, SEXP domain,
                           SEXP emulator, int threads) {
  const RExecutor executor(threads);
  const auto evaluations = read<radisr::Evaluations>(seen);
  const auto where = read<radisr::Domain>(domain);
  auto found = read<radisr::Search>(search);
  auto sampling = read<radisr::Sampling>(state);
  found.rest(evaluations, where);
  sampling.adopt(found.modes(), where, as_record(emulator), executor);
  return as_r(sampling.final_emulator(evaluations, executor));
}
