// The steps of the sampler for one observation, and its emulators.
#include <Rcpp/Lightest>
#include <chrono>

#include "core/calibrate/closed_prior.h"
#include "core/calibrate/findings.h"
#include "core/calibrate/multistart.h"
#include "core/fields.h"
#include "glue.h"

using namespace radisr;
using namespace radisr::calibrate;

namespace {

struct OutOfTime {};

// Gives up at the run's `max_time`, as it would at Ctrl-C.
class TimedExecutor final : public Executor {
 public:
  TimedExecutor(int threads, double seconds)
      : inner_(threads), seconds_(seconds) {}

  void run(int n, const std::function<void(int)>& task) const override {
    inner_.run(n, task);
  }
  void check_interrupt() const override {
    inner_.check_interrupt();
    const std::chrono::duration<double> used = Clock::now() - start_;
    if (used.count() > seconds_) throw OutOfTime();
  }

 private:
  using Clock = std::chrono::steady_clock;
  RExecutor inner_;
  double seconds_;
  Clock::time_point start_ = Clock::now();
};

Rcpp::RObject kept(const Record& record) { return as_r(record); }

Indices as_indices(SEXP rows) { return Record(as_vector(rows)).indices(); }

// Reads the chunks of R/runs-store.R in place.
Runs as_runs(const Rcpp::List& store, int d, int n_outputs) {
  const Rcpp::List chunks = store["chunks"];
  const Rcpp::IntegerVector ends = store["ends"];
  // A run's field, and its place there.
  const auto find = [chunks, ends](int row, const char* name) {
    const auto k =
        std::upper_bound(ends.begin(), ends.end(), row) - ends.begin();
    const SEXP field = Rcpp::List(chunks[k])[name];
    return std::pair(field, row - (k > 0 ? ends[k - 1] : 0));
  };
  Runs runs;
  runs.size = ends.size() > 0 ? ends[ends.size() - 1] : 0;
  runs.point = [find, d](int row) {
    Vector out(d, 0.5);
    if (row < 0) return out;
    const auto [u, at] = find(row, "u");
    for (int j = 0; j < d; ++j) out[j] = REAL(u)[at + j * Rf_nrows(u)];
    return out;
  };
  runs.output = [find, n_outputs](int row) {
    if (row < 0) return Vector(n_outputs, kNaN);
    const auto [outputs, at] = find(row, "outputs");
    const double* first = REAL(outputs) + static_cast<R_xlen_t>(at) * n_outputs;
    return Vector(first, first + n_outputs);
  };
  runs.is_from_round = [find](int row) {
    const auto [kinds, at] = find(row, "kind");
    const std::string kind = CHAR(STRING_ELT(kinds, at));
    return kind == "learn" || kind == "draw";
  };
  return runs;
}

Priors as_priors(const Rcpp::List& calls, const Record& problem,
                 const Axes& axes) {
  Priors out;
  out.log_density = [calls](const Matrix& u) {
    return as_vector(
        Rcpp::RObject(Rcpp::Function(calls["log_prior"])(kept(u))));
  };
  if (problem.has("closed_prior")) {
    out.log_density = [own = from_record<ClosedPrior>(problem["closed_prior"])](
                          const Matrix& u) { return own.log_density(u); };
  }
  out.noise = [calls](const Matrix& w) {
    const Rcpp::List values = Rcpp::Function(calls["noise"])(kept(w));
    return NoiseValues{as_matrix(values["x"]), as_vector(values["log_prior"])};
  };
  if (problem.has("closed_noise")) {
    out.noise = [own = from_record<ClosedPrior>(problem["closed_noise"])](
                    const Matrix& w) {
      return NoiseValues{own.values(w), own.log_density(w)};
    };
  }
  if (axes.empty()) {
    out.noise = [x = problem["constants"].matrix()](const Matrix& w) {
      return NoiseValues{x, Vector(w.rows())};
    };
  }
  out.draw = [calls](int n, double seed) {
    return as_matrix(Rcpp::RObject(Rcpp::Function(calls["draw"])(n, seed)));
  };
  return out;
}

Likelihood as_likelihood(const Rcpp::List& calls, const Record& problem,
                         const Executor& executor) {
  if (problem.has("noise")) {
    return {problem["y"].vector(), Noise(problem["noise"]), nullptr, executor};
  }
  const auto custom = [calls](const Matrix& outputs, const Given& given,
                              bool real) {
    return as_vector(Rcpp::RObject(Rcpp::Function(calls["likelihood"])(
        kept(outputs), kept(given.x), kept(given.u), real)));
  };
  return {problem["y"].vector(), Noise(), custom, executor};
}

Target as_target(const Rcpp::List& input, const Executor& executor) {
  const Record problem = as_record(input["problem"]);
  const auto domain = from_record<Domain>(problem["domain"]);
  const Vector& middle = problem["middle"].vector();
  const Axes noise_axes =
      log_axes(from_record<Domain>(problem["noise_domain"]),
               {middle.begin() + domain.size(), middle.end()},
               Indices(middle.size()), kNoiseFloor);
  return {domain,
          log_axes(domain, middle, problem["scored"].indices(), kModelFloor),
          noise_axes,
          middle,
          as_priors(input["calls"], problem, noise_axes),
          as_likelihood(input["calls"], problem, executor),
          as_runs(input["runs"], domain.size(), length(problem["y"].vector())),
          executor,
          problem.has("user_scale")};
}

// What every step reads, from outputs_input() in R.
struct Input {
  explicit Input(const Rcpp::List& input)
      : control(as_record(input["control"])),
        executor(control["threads"].integer(), control["seconds"].number()),
        target(as_target(input, executor)),
        plan{control["effort"].integer(), control["width"].integer(),
             control["max_evals"].integer(), control["seed"].number(),
             [input](const Place& place, const Vector& u) {
               const Rcpp::List calls = input["calls"];
               return Rcpp::as<bool>(Rcpp::Function(calls["is_misfit"])(
                   kept(place.output), kept(one_row(place.noise.x)),
                   kept(one_row(u))));
             }} {}

  Record control;
  TimedExecutor executor;
  Target target;
  SearchPlan plan;
};

template <typename T>
T load(SEXP state) {
  return from_record<T>(as_record(state));
}

Record search_step(const Multistart& search, const Input& in) {
  const std::vector<Mode> modes = search.modes(in.target);
  Matrix places;
  for (const Mode& mode : modes) {
    places.append(one_row(from_axes(in.target.axes, mode.place.v)));
  }
  Record status;
  status.set("settled", search.is_settled(in.target, in.plan))
      .set("credible", search.is_credible(in.target, in.plan))
      .set("rising", search.is_rising())
      .set("misfit", search.is_misfit())
      .set("suspect", search.is_suspect())
      .set("n_levels", search.n_levels())
      .set("spent", search.spent())
      .set("modes", places);
  if (!modes.empty()) {
    status.set("w", modes[0].place.noise.w)
        .set("width", std::sqrt(max_of(modes[0].covariance.data())));
  }
  return Record().set("state", to_record(search)).set("status", status);
}

}  // namespace

// [[Rcpp::export(rng = false)]]
SEXP cpp_multistart_adopt(SEXP state, SEXP rows, SEXP design, SEXP leads,
                          SEXP input) {
  const Input in(input);
  auto search = load<Multistart>(state);
  search.adopt(in.target, in.plan, as_indices(rows), as_indices(design),
               as_indices(leads));
  return as_r(search_step(search, in));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_multistart_check_runs(SEXP state, SEXP rows, SEXP w, SEXP input) {
  const Input in(input);
  auto search = load<Multistart>(state);
  search.check_runs(in.target, as_indices(rows), as_matrix(w));
  return as_r(search_step(search, in));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_multistart_ask(SEXP state, bool on, SEXP input) {
  const Input in(input);
  auto search = load<Multistart>(state);
  const Matrix points = search.ask(in.target, in.plan, on);
  return as_r(search_step(search, in)
                  .set("points", points)
                  .set("design", search.asks_design()));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_multistart_tell(SEXP state, SEXP rows, SEXP input) {
  const Input in(input);
  auto search = load<Multistart>(state);
  search.tell(in.target, in.plan, as_indices(rows));
  return as_r(search_step(search, in));
}

// NULL if the time runs out.
// [[Rcpp::export(rng = false)]]
SEXP cpp_rounds_ask(SEXP state, SEXP batches, SEXP search, SEXP goals,
                    SEXP input) {
  const Input in(input);
  auto rounds = load<Rounds>(state);
  auto all = load<std::vector<Batch>>(batches);
  try {
    const Matrix points =
        rounds.ask(in.target, load<Multistart>(search).modes(in.target),
                   load<Goals>(goals), all);
    return as_r(Record()
                    .set("state", to_record(rounds))
                    .set("batches", to_record(all))
                    .set("points", points)
                    .set("draws", rounds.asks_draws())
                    .set("n_nodes", rounds.surrogate().n_nodes()));
  } catch (const OutOfTime&) {
    return R_NilValue;
  }
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_rounds_tell(SEXP state, SEXP batches, SEXP rows, SEXP input) {
  const Input in(input);
  auto rounds = load<Rounds>(state);
  auto all = load<std::vector<Batch>>(batches);
  rounds.tell(in.target, as_indices(rows), all);
  return as_r(
      Record().set("state", to_record(rounds)).set("batches", to_record(all)));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_rounds_estimate(SEXP state, SEXP batches) {
  return as_r(to_record(
      load<Rounds>(state).outer().estimate(load<std::vector<Batch>>(batches))));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_rounds_status(SEXP state, SEXP search, SEXP input) {
  const Input in(input);
  const auto rounds = load<Rounds>(state);
  return as_r(Record()
                  .set("cooled", rounds.has_cooled())
                  .set("covers", rounds.covers(load<Multistart>(search).modes(
                                     in.target))));
}

// The emulator's weighted `points` and its `modes`, with the mode of each of
// the rows `draws`; or NULL if it has no population.
// [[Rcpp::export(rng = false)]]
SEXP cpp_rounds_findings(SEXP state, SEXP search, SEXP draws, SEXP input) {
  const Input in(input);
  const auto rounds = load<Rounds>(state);
  const Population& all = rounds.population();
  if (all.size() == 0) return R_NilValue;
  const EmulatedModes modes =
      find_modes(in.target, rounds, load<Multistart>(search).modes(in.target));
  const Matrix points = as_matrix(draws);
  const std::vector<Indices> parts = modes.parts.split(points);
  Indices mode(points.rows());
  for (int k = 0; k < length(parts); ++k) {
    for (const int i : parts[k]) mode[i] = k;
  }
  return as_r(Record()
                  .set("points", all.u)
                  .set("log_weights", all.log_weights(1.0))
                  .set("modes", to_record(modes))
                  .set("mode", mode));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_first_noise(SEXP rows, SEXP input) {
  const Input in(input);
  return as_r(first_noise(in.target, as_indices(rows), in.plan.seed).w);
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_forward_fit(SEXP state, SEXP rows, SEXP input) {
  const Input in(input);
  return as_r(
      to_record(Forward(in.target, load<Rounds>(state), as_indices(rows))));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_forward_outputs(SEXP forward, SEXP u) {
  return as_r(load<Forward>(forward).outputs(as_matrix(u)));
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_forward_log_chance(SEXP forward, SEXP u) {
  return as_r(load<Forward>(forward).log_chance(as_matrix(u)));
}
