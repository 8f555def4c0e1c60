// The solver of a batch's emulated posteriors. It lives from one block of
// observations to the next, as its table is large, and is never stored.
#include <Rcpp.h>

#include <optional>

#include "core/numerics/weights.h"
#include "core/scene/marginals.h"
#include "core/scene/solver.h"
#include "glue.h"

namespace {

using radisr::from_record;
using radisr::Matrix;
using radisr::Record;
using radisr::Vector;
using radisr::invert::ForwardModel;
using radisr::invert::Observation;
using radisr::invert::Posterior;

// Row i of a block; a matrix of one row serves every observation.
// `custom` is NULL or an R function, which only the main thread may call.
Observation observation_at(const Record& block, int i, SEXP custom = nullptr) {
  const auto row = [&](const char* name) {
    if (!block.has(name)) return Vector();
    const Matrix& all = block[name].matrix();
    return all.row(all.rows() == 1 ? 0 : i);
  };
  Observation y;
  y.target = row("target");
  y.rest = row("rest")[0];
  y.constant = row("constant")[0];
  y.n_bands = static_cast<int>(row("n_bands")[0]);
  y.sd = row("sd");
  y.relative = row("relative");
  y.offset = row("offset");
  y.covariates = row("covariates");
  if (!block.has("noises")) return y;
  radisr::invert::AnyNoise::Custom call;
  if (custom != nullptr) {
    call = [custom, i](const Matrix& outputs, const Matrix& x) {
      const Rcpp::RObject f(as_r(outputs));
      const Rcpp::RObject u(as_r(x));
      return Rcpp::as<Vector>(Rcpp::Function(custom)(i + 1, f, u));
    };
  }
  y.any_noise.emplace(block["link"], block["noises"].items()[i], call);
  return y;
}

// With `runs`, each observation's emulator can also see its own runs.
struct Engine {
  Engine(const Record& setting, const RExecutor& executor)
      : seed(radisr::as_seed(setting["seed"].number())) {
    if (setting.has("runs")) {
      const Record& runs = setting["runs"];
      store = from_record<radisr::invert::Store>(runs["store"]);
      forward.emplace(
          store, runs["emulator"],
          from_record<radisr::invert::ForwardKernel>(runs["kernel"]), false,
          executor);
    }
    solver.emplace(
        forward ? forward->given({}) : ForwardModel(setting["model"]), setting);
    if (!setting.has("table")) return;
    const Record& table = setting["table"];
    radisr::Rng rng(seed);
    solver->build_table({solver->forward(), table["maps"].items()[0].matrix(),
                         observation_at(table, 0), solver->tables()},
                        table["quantiles"].matrix(), table["rows"].integer(),
                        rng, executor);
  }

  // Calls `use` with the posterior of observation i.
  template <typename Use>
  void with_posterior(const Record& block, int i, SEXP custom, Use use) const {
    std::optional<ForwardModel> own;
    if (forward) own = forward->given(block["own"].items()[i].indices());
    const int view = static_cast<int>(block["view"].vector()[i]);
    use(Posterior{own ? *own : solver->forward(),
                  block["maps"].items()[view].matrix(),
                  observation_at(block, i, custom), solver->tables()},
        view == 0);
  }

  std::uint64_t seed;
  radisr::invert::Store store;
  std::optional<radisr::invert::Forward> forward;
  std::optional<radisr::scene::Solver> solver;
};

// Equally weighted points of a solution, and what else true runs need of it.
Record draws_of(const radisr::scene::Solution& solution, int n, bool whole,
                radisr::Rng& rng) {
  const radisr::scene::Cloud& cloud = solution.cloud;
  const radisr::Indices picks = resample_systematic(cloud.weights, n, rng);
  std::vector<Vector> modes;
  for (const auto& mode : solution.modes.all) modes.push_back(mode.x);
  Record out;
  if (whole) {
    Vector logs = cloud.weights;
    for (double& value : logs) value = std::log(value);
    out.set("cloud", Record()
                         .set("points", cloud.x)
                         .set("log_weights", logs)
                         .set("values", cloud.log_density));
  }
  return out.set("points", cloud.x.select(picks))
      .set("emulated", radisr::select(cloud.log_density, picks))
      .set("modes", Matrix::from_rows(modes, cloud.x.cols()))
      .set("overflowed", solution.modes.overflowed);
}

}  // namespace

// [[Rcpp::export(rng = false)]]
SEXP cpp_scene_open(SEXP setting, int threads) {
  return Rcpp::XPtr<Engine>(new Engine(as_record(setting), RExecutor(threads)));
}

// [[Rcpp::export(rng = false)]]
void cpp_scene_close(SEXP engine) { Rcpp::XPtr<Engine>(engine).release(); }

// `marginals` has the columns of marginal() in turn, each for every axis.
// `wanted` may ask for `draws`, a count for each observation, and for `scores`,
// their posterior mean. With any noise that is of the outputs instead, and
// `at_mode` has those at the mode.
// [[Rcpp::export(rng = false)]]
SEXP cpp_scene_solve(SEXP pointer, SEXP observations, SEXP request,
                     SEXP likelihood, int threads) {
  SEXP custom = Rf_isNull(likelihood) ? nullptr : likelihood;
  if (custom != nullptr) threads = 1;
  const Engine& engine = *Rcpp::XPtr<Engine>(pointer);
  const radisr::scene::Solver& solver = *engine.solver;
  const Record block = as_record(observations);
  const Record wanted = as_record(request);
  const auto effort = from_record<radisr::scene::Effort>(wanted["effort"]);
  const Vector& probs = wanted["probs"].vector();
  const Matrix& circles = wanted["circles"].matrix();
  const int n = block["target"].matrix().rows();
  const int d = solver.tables().size();
  Matrix map(n, d);
  Matrix marginals(n, d * (2 + radisr::length(probs)));
  Matrix numbers(n, 4);
  const int n_outputs =
      block.has("noises") ? block["target"].matrix().cols() : 0;
  const int n_means = n_outputs > 0 ? n_outputs : solver.forward().n_scores();
  Matrix scores(n, wanted.has("scores") ? n_means : 0);
  Matrix at_mode(n, n_outputs);
  std::vector<Record> draws(wanted.has("draws") ? n : 0);
  const auto solve = [&](int i, const Posterior& posterior, bool tabled) {
    radisr::Rng rng(engine.seed, radisr::as_seed(block["stream"].vector()[i]));
    const radisr::scene::Solution solution =
        solver.solve(posterior, tabled && draws.empty(),
                     block["limit"].vector()[i], effort, rng);
    const radisr::scene::Cloud& cloud = solution.cloud;
    map.set_row(i, solution.map);
    numbers.set_row(
        i, {cloud.log_z, cloud.variance, cloud.ess, solution.chi_square});
    for (int j = 0; j < d; ++j) {
      const Vector all = radisr::scene::marginal(
          solver.to_user(cloud.x, j), cloud.weights, cloud.ess, probs,
          circles(j, 0), circles(j, 1));
      for (int k = 0; k < radisr::length(all); ++k)
        marginals(i, k * d + j) = all[k];
    }
    if (n_outputs > 0)
      at_mode.set_row(i, posterior.outputs({1, d, solution.map}).data());
    if (!scores.empty()) {
      scores.set_row(i,
                     n_outputs > 0
                         ? multiply(posterior.outputs(cloud.x), cloud.weights)
                         : multiply(cloud.weights, posterior.scores(cloud.x)));
    }
    if (!draws.empty()) {
      draws[i] =
          draws_of(solution, static_cast<int>(wanted["draws"].vector()[i]),
                   wanted["clouds"].flag(), rng);
    }
  };
  // In this order the table's rows are mostly in the cache.
  Vector addresses(n);
  for (int i = 0; i < n && !solver.lookup().empty(); ++i)
    addresses[i] = solver.lookup().address(observation_at(block, i));
  const radisr::Indices order = radisr::order_decreasing(addresses);
  RExecutor(threads).for_blocks(n, n > 1024 ? 32 : 1, [&](int begin, int end) {
    for (int at = begin; at < end; ++at) {
      engine.with_posterior(block, order[at], custom,
                            [&](const Posterior& posterior, bool tabled) {
                              solve(order[at], posterior, tabled);
                            });
    }
  });
  Record list;
  for (Record& item : draws) list.push(std::move(item));
  return as_r(Record()
                  .set("map", std::move(map))
                  .set("marginals", std::move(marginals))
                  .set("numbers", std::move(numbers))
                  .set("scores", std::move(scores))
                  .set("at_mode", std::move(at_mode))
                  .set("draws", std::move(list)));
}

// The first observation's posterior, as a stored emulator.
// [[Rcpp::export(rng = false)]]
SEXP cpp_scene_emulator(SEXP engine, SEXP observations) {
  Record out;
  Rcpp::XPtr<Engine>(engine)->with_posterior(
      as_record(observations), 0, nullptr,
      [&](const Posterior& posterior, bool) {
        out = radisr::invert::Induced::record_of(posterior);
      });
  return as_r(out);
}

// marginal() for each column of equally sized `x`, in rows.
// [[Rcpp::export(rng = false)]]
SEXP cpp_marginals(SEXP x, SEXP weights, SEXP probs, SEXP circles) {
  const Matrix values = as_matrix(x);
  const Matrix ends = as_matrix(circles);
  const Vector w = as_vector(weights);
  std::vector<Vector> rows;
  rows.reserve(values.cols());
  for (int j = 0; j < values.cols(); ++j) {
    rows.push_back(
        radisr::scene::marginal(values.column(j), w, 1.0 / radisr::dot(w, w),
                                as_vector(probs), ends(j, 0), ends(j, 1)));
  }
  return as_r(Matrix::from_rows(rows, radisr::length(rows[0])));
}
