#include "solver.h"

#include <cmath>

#include "../numerics/weights.h"

namespace radisr::scene {

namespace {

// The effective rows, for each axis, that outline a posterior well enough.
constexpr double kOutline = 3.0;
// No tier brings the least squares down by more than this factor.
constexpr double kHopeless = 4.0;
// A climb to the mode ends when a step promises this little in log density.
constexpr double kExactMode = 1e-4;
constexpr double kRoughMode = 0.05;
// Steps that bring a draw from the prior near the posterior, if it is broad.
constexpr int kStartSteps = 4;
// With covariates: the effective rows that locate a posterior, and the shares
// of them that must survive the true covariates.
constexpr double kRoughEss = 2.0;
constexpr double kKeptToOutline = 0.3;
constexpr double kKeptToServe = 0.7;
// Up to this effort a posterior is only sketched, around its modes. That is all
// that a misfit gets, and a hopeless one gets a single pass.
constexpr double kSketch = 10.0;

}  // namespace

Solver::Solver(invert::ForwardModel forward, const Record& setting)
    : forward_(std::move(forward)),
      tables_(from_record<Tables>(setting["tables"])),
      user_tables_(from_record<Tables>(setting["user_tables"])),
      user_values_(setting["user_values"].matrix()),
      top_level_(setting["top_level"].number()),
      pool_(setting["pool"].matrix()) {
  // With covariates, each observation has its own outputs.
  if (forward_.nodes().cols() == tables_.n_parameters())
    pool_scores_ = forward_.predict(pool_);
}

Vector Solver::to_user(const Matrix& x, int axis) const {
  Vector out(x.rows());
  if (tables_.bounded[axis] != 0 && axis < tables_.n_parameters()) {
    const double* values = user_values_.col(axis);
    const int n = user_values_.rows();
    const double width = (values[n - 1] - values[0]) * n / (n - 1);
    for (int i = 0; i < x.rows(); ++i)
      out[i] = values[0] + width * (x(i, axis) - 0.5 / n);
    return out;
  }
  for (int i = 0; i < x.rows(); ++i)
    out[i] = tables_.look_up(user_values_.col(axis), axis, x(i, axis));
  return out;
}

// The table is for one value of the covariates. For another, the observation is
// moved by the difference that they make near its posterior, and the rows are
// weighed again by the emulator. They serve only if that changes little.
Reading Solver::read_table(const Posterior& posterior, double ess, double limit,
                           Rng& rng) const {
  const invert::Observation& y = posterior.observation;
  const double hopeless = kHopeless * limit;
  if (y.covariates.empty()) return lookup_.weigh(y, ess, hopeless, rng);
  const Posterior tabled{posterior.forward, posterior.map, typical_, tables_};
  invert::Observation moved = y;
  for (int turn = 0; turn < 2; ++turn) {
    const Reading rough = lookup_.weigh(moved, kRoughEss, hopeless, rng);
    if (rough.best.empty()) return {};
    const Matrix& x = rough.cloud.x;
    Vector shift =
        add_scaled(multiply(rough.cloud.weights, posterior.scores(x)), -1.0,
                   multiply(rough.cloud.weights, tabled.scores(x)));
    if (!posterior.map.empty()) shift = multiply(posterior.map, shift);
    moved.target = add_scaled(y.target, -1.0, shift);
    moved.offset = add_scaled(y.offset, 1.0, shift);
  }
  Reading out = lookup_.weigh(moved, ess, hopeless, rng);
  if (!out.serves) return {{}, out.best, false, {}};
  Cloud& cloud = out.cloud;
  Vector change =
      posterior.compare(cloud.x, posterior.scores(cloud.x)).log_likelihood;
  posterior.forward.allow_for_failure(posterior.inputs(cloud.x), change);
  out.best = cloud.x.row(which_max(change));
  change = add_scaled(change, -1.0, out.log_likelihood);
  const double kept = effective_size(change) / length(change);
  if (!(kept > kKeptToOutline)) return {{}, out.best, false, {}};
  out.serves = kept > kKeptToServe;
  cloud.log_z += log_mean_exp(change);
  cloud.weights = normalised(change);
  cloud.ess *= kept;
  cloud.variance = 1.0 / cloud.ess;
  return out;
}

Starts Solver::ranked_pool(const Posterior& posterior, const Vector& hint,
                           int n) const {
  Vector fits =
      posterior
          .compare(pool_, pool_scores_.empty() ? posterior.scores(pool_)
                                               : pool_scores_)
          .log_likelihood;
  posterior.forward.allow_for_failure(posterior.inputs(pool_), fits);
  for (double& fit : fits) fit = std::isnan(fit) ? -kInf : fit;
  Indices order = sequence(0, length(fits));
  n = std::min(n, length(fits) / 2);
  const auto better = [&](int a, int b) { return fits[a] > fits[b]; };
  std::nth_element(order.begin(), order.begin() + n, order.end(), better);
  order.resize(n);
  std::sort(order.begin(), order.end(), better);
  Starts out{Matrix(hint.empty() ? 0 : 1, pool_.cols(), hint), {}};
  out.heights.assign(out.x.rows(), kInf);
  out.x.append(pool_.select(order));
  append(out.heights, select(fits, order));
  out.heights = add_scaled(out.heights, 1.0, tables_.prior_at(out.x));
  return out;
}

void Solver::polish(const Posterior& posterior,
                    const std::vector<Vector>& starts, int steps,
                    double tolerance, Solution& solution) const {
  const Posterior seen{posterior.forward, posterior.map, posterior.observation,
                       user_tables_};
  Mode best;
  for (const Vector& start : starts) {
    Mode mode = ascend(seen, start, steps, tolerance, false);
    if (best.x.empty() || mode.value > best.value) best = std::move(mode);
  }
  const double excess = tables_.level_at(best.x.back()) / top_level_;
  solution.chi_square = best.squares * square(std::max(excess, 1.0));
  solution.map = std::move(best.x);
}

Solution Solver::solve(const Posterior& posterior, bool tabled, double limit,
                       const Effort& effort, Rng& rng) const {
  Solution out;
  Reading read;
  if (tabled && !lookup_.empty())
    read = read_table(posterior, effort.ess, limit, rng);
  const bool outlined = read.cloud.ess >= kOutline * tables_.size();
  Leads leads{out.modes.all, {}, 0};
  if (read.serves || outlined) {
    // So broad a posterior has a flat top, and the best row is near it.
    polish(posterior, {read.best}, 1, 0.0, out);
    if (out.chi_square > limit)
      polish(posterior, {out.map}, 8, kRoughMode, out);
  } else {
    const Starts ranked =
        ranked_pool(posterior, read.best, 24 * std::max(effort.n_starts, 4));
    // Where a table is of use, a mode that fitted would have rows near it.
    out.modes = find_modes(posterior, ranked, effort.n_starts, effort.allowance,
                           read.best.empty() ? kInf : kHopeless * limit);
    leads.starts = ranked.x;
    leads.steps = kStartSteps;
    std::vector<Vector> starts;
    for (const Mode& mode : out.modes.all) {
      if (starts.empty() || mode.value > out.modes.all[0].value - 2.0)
        starts.push_back(mode.x);
    }
    const bool hopeless = out.modes.all[0].squares > kHopeless * limit;
    polish(posterior, starts, 8, hopeless ? kRoughMode : kExactMode, out);
  }
  if (read.serves) {
    out.cloud = std::move(read.cloud);
    return out;
  }
  if (outlined)
    leads.starts = read.cloud.x.select(rng.permutation(read.cloud.x.rows()));
  const bool fits = out.chi_square <= limit;
  const double sketch = out.chi_square <= kHopeless * limit ? kSketch : 1.0;
  const double ess = fits ? effort.ess : sketch;
  if (ess <= kSketch && !outlined) leads.starts = Matrix();
  out.cloud =
      draw_cloud(posterior, leads, ess, fits ? effort.precision : 0.0, rng);
  if (out.cloud.ess == 0.0) {
    out.cloud = {Matrix(1, tables_.size(), out.map), {1.0}, {-kInf}};
    out.cloud.ess = 1.0;
  }
  return out;
}

}  // namespace radisr::scene
