#include "problem.h"

#include "../numerics/optimise.h"
#include "../numerics/weights.h"

namespace radisr::invert {

namespace {

// An emulator that errs by less than this, in the log density, is fit to
// sample.
constexpr double kGoodEnough = 1.5;
constexpr int kMostModes = 40;

bool is_among(const Mode& mode, const std::vector<Mode>& modes) {
  return std::any_of(modes.begin(), modes.end(), [&](const Mode& other) {
    return other.squared_distance(mode.local.x) < 4.0;
  });
}

// The starts that fit the observation best, led by those furthest from a better
// one, since each of those is the best of its own neighbourhood.
Indices likely_starts(const Observation& observation, const Setting& setting) {
  Matrix gaps = multiply_transposed(setting.pool_scores, observation.factor);
  for (int j = 0; j < gaps.cols(); ++j) {
    for (int i = 0; i < gaps.rows(); ++i) gaps(i, j) -= observation.target[j];
  }
  Indices near = order_decreasing(scaled(row_squares(gaps), -1.0));
  near.resize(std::min(length(near) / 2 + 1, 300));
  const Matrix x = setting.pool.select(near).transposed();
  Vector clearance(near.size(), kInf);
  for (int i = 0; i < x.cols(); ++i) {
    for (int k = 0; k < i; ++k) {
      double squared = 0.0;
      for (int j = 0; j < x.rows(); ++j) squared += square(x(j, i) - x(j, k));
      clearance[i] = std::min(clearance[i], squared);
    }
    clearance[i] /= std::pow(i + 1.0, 0.5 / x.rows());
  }
  return select(near, order_decreasing(clearance));
}

}  // namespace

void Setting::fill_pool() {
  const int d = store.x.cols();
  pool = Matrix(domain.starts.rows(), d,
                Vector(domain.starts.col(0), domain.starts.col(d)));
  pool_scores = forward.given({}).predict(pool);
  pool.append(store.x.select(forward.active()));
  pool_scores.append(store.scores.select(forward.active()));
}

// Climbs from its earlier modes and, while it learns, from runs whose outputs
// are like the observation: among them are the solutions of similar
// observations.
void Problem::find_modes(const Induced& induced, const Observation& observation,
                         const Setting& setting) {
  std::vector<Mode> found;
  Vector heights;
  const auto climb = [&](const Vector& start) {
    const Mode mode = induced.climb(start, setting.domain);
    const bool fresh =
        !is_among(mode, found) && mode.local.value > max_of(heights) - 10.0;
    found.push_back(mode);
    heights.push_back(mode.local.value);
    return fresh;
  };
  for (const Mode& mode : modes) climb(mode.local.x);
  if (!sampling) {
    // Each new mode buys more starts.
    int patience = setting.n_starts;
    for (const int run : likely_starts(observation, setting)) {
      if (patience-- == 0 || length(found) > 6 * kMostModes) break;
      if (climb(setting.pool.row(run)) && length(found) > 1)
        patience = setting.n_starts + length(found) / 2;
    }
  }
  found = select(found, order_decreasing(heights));

  // Until the model has been run there, a lower mode may be the emulator's
  // fault.
  double doubt = 0.0;
  if (n_rounds < 2) {
    const Matrix seen =
        multiply(observation.factor, setting.forward.error_moments());
    doubt = 3.0 * std::sqrt(std::max(
                      dot(seen.data(), observation.factor.data()), 0.0));
  }
  const double best_misfit = induced.misfit(found[0].local.x);
  modes.clear();
  for (const Mode& mode : found) {
    const bool matters =
        mode.local.value > found[0].local.value - 10.0 ||
        mode.log_mass() > found[0].log_mass() - 8.0 ||
        induced.misfit(mode.local.x) <
            best_misfit + doubt / induced.noise_level(mode.local.x);
    if (!modes.empty() && (!matters || is_among(mode, modes))) continue;
    overflowed = length(modes) == kMostModes;
    if (overflowed) break;
    modes.push_back(mode);
  }
}

// The modes, and after the first round some points around them too.
void Problem::learn(int n, const Domain& domain, Rng& rng) {
  std::vector<Vector> points;
  const int wanted =
      length(modes) + (n_rounds == 0 ? 0 : domain.size() + length(modes) - 1);
  for (int k = 0; k < std::min(n, wanted); ++k) {
    const Mode& mode = modes[k % length(modes)];
    Vector z(domain.size(), 0.0);
    for (double& value : z)
      value = k < length(modes) && n_rounds == 0
                  ? 0.0
                  : (k < length(modes) ? 0.1 : 1.3) * rng.normal();
    Vector x = mode.frame().colour(z);
    for (int j = 0; j < domain.size(); ++j) {
      if (domain.bounded[j] != 0) x[j] = 1.0 - std::abs(1.0 - std::abs(x[j]));
    }
    points.push_back(domain.clamp(x));
  }
  asked = Matrix::from_rows(points, domain.size());
}

// Adapts the auxiliary proposal until the emulator's integral holds still.
InnerSample Problem::settle(int n, const Induced& induced, const Domain& domain,
                            Rng& rng, const Executor& executor) {
  const bool fresh = regions.empty();
  for (int k = 0; fresh && k < length(modes); ++k) {
    regions.push_back(
        Region::around(modes[k].frame(), modes[k].log_mass(), Record()));
  }
  const Warp none = Warp::none(domain.size());
  double before = fresh ? kNaN : -kInf;
  for (int pass = 0;; ++pass) {
    double total = -kInf;
    for (const Region& region : regions)
      total = log_add(total, region.log_mass);
    for (Region& region : regions) {
      region.share =
          total > -kInf
              ? std::max(std::exp(0.6 * (region.log_mass - total)), 0.01)
              : 1.0;
    }
    if (before == -kInf) before = total;
    InnerSample inner =
        sample_inner(regions, none, domain, {n, 1500, &induced}, rng, executor);
    if (inner.log_mass == -kInf) return inner;
    const Emulation& e = inner.emulation;
    const double efficiency =
        effective_size(add_scaled(e.log_emulated, -1.0, e.log_aux)) /
        inner.x.rows();
    const bool steady = std::abs(inner.log_mass - before) <
                        0.01 + 3.0 * std::sqrt(inner.mass_variance);
    regions = inner.proposal.regions;
    if (pass == 15 || (inner.capped == 0.0 &&
                       efficiency > (steady ? 0.3 - 0.02 * pass : 0.45)))
      return inner;
    before = inner.log_mass;
    for (int r = 0; r < length(regions); ++r) {
      const Indices rows =
          which(inner.x.rows(), [&](int i) { return e.owner[i] == r; });
      regions[r].adapt(inner.x.select(rows), select(e.log_emulated, rows),
                       select(e.log_aux, rows), Cloud(), rng);
    }
  }
}

void Problem::ask(int n, const Observation& observation, const Setting& setting,
                  Rng& rng, const Executor& executor) {
  const Induced induced(setting.forward.given(own), observation,
                        setting.tables);
  if (error > kGoodEnough) {
    regions.clear();
    sampling = false;
  }
  if (regions.empty()) find_modes(induced, observation, setting);
  sampling = error <= kGoodEnough && n_rounds >= 2;
  InnerSample inner;
  if (sampling) inner = settle(n, induced, setting.domain, rng, executor);
  sampling = !inner.picked.empty() && inner.log_mass > -kInf;
  if (!sampling) {
    learn(n, setting.domain, rng);
    expected = induced.predict(asked, executor);
    return;
  }

  asked = inner.x.select(inner.picked);
  Batch batch = batch_of(inner, draws.rows(), Vector(asked.rows()));
  batch.proposal = Proposal();
  expected = batch.log_emulated;
  batches.push_back(std::move(batch));
  draws.append(asked);
  const Emulation& e = inner.emulation;
  const Moments all = weighted_moments(
      inner.x, normalised(add_scaled(e.log_emulated, -1.0, e.log_aux)));
  Vector row = all.mean;
  for (int j = 0; j < asked.cols(); ++j) row.push_back(all.covariance(j, j));
  moments.append(Matrix(1, length(row), row));
}

void Problem::tell(const Vector& values, int first) {
  append(own, sequence(first, first + length(values)));
  ++n_rounds;
  // Errors count by the density that either side gives the point.
  const double top = std::max(max_of(values), max_of(expected));
  double squares = 0.0;
  double total = 0.0;
  for (int i = 0; i < length(values); ++i) {
    if (values[i] == -kInf) continue;
    const double weight =
        std::exp(0.3 * (std::max(values[i], expected[i]) - top));
    squares +=
        weight * square(std::min(std::abs(values[i] - expected[i]), 1e3));
    total += weight;
  }
  error = total > 0.0 ? std::sqrt(squares / total) : kInf;
  // The next emulator has seen these points, and is far better than this one
  // was.
  if (!sampling) {
    if (n_rounds >= 2) error /= 3.0;
    return;
  }
  batches.back().values = values;
  // A batch with a much worse emulator than the last adds only noise.
  const auto misfit = [](const Batch& batch) {
    const Vector w =
        normalised(add_scaled(batch.log_emulated, -1.0, batch.log_density));
    double out = 0.0;
    for (int i = 0; i < batch.size(); ++i) {
      if (w[i] > 0.0)
        out += w[i] * square(std::expm1(std::min(
                          batch.values[i] - batch.log_emulated[i], 20.0)));
    }
    return out;
  };
  const double latest = misfit(batches.back());
  for (Batch& batch : batches) {
    if (batch.in_use() && misfit(batch) > 0.25 + 4.0 * latest) batch.retire();
  }
}

// A few dozen draws place a posterior poorly, but the emulator knows its
// moments. The weights are tilted by the factor that would give the emulator's
// own weights those moments, which is its control variate in the form of
// weights.
Vector Problem::calibrated(const Estimate& estimate) const {
  const int d = draws.cols();
  const int n = length(estimate.draws);
  if (n < 4 * d + 4) return estimate.log_weights;
  Vector emulated(n);
  Vector shares(batches.size(), 0.0);
  for (int i = 0, t = 0; i < n; ++i) {
    while (estimate.draws[i] >= batches[t].first + batches[t].size()) ++t;
    const int at = estimate.draws[i] - batches[t].first;
    if (batches[t].values[at] == -kInf) return estimate.log_weights;
    emulated[i] = estimate.log_weights[i] - batches[t].values[at] +
                  batches[t].log_emulated[at];
    shares[t] += std::exp(estimate.log_weights[i] - estimate.log_z) / n;
  }
  const Vector target = multiply(shares, moments);
  Matrix features(n, 2 * d);
  for (int j = 0; j < d; ++j) {
    for (int i = 0; i < n; ++i) {
      const double z = (draws(estimate.draws[i], j) - target[j]) /
                       std::sqrt(target[d + j] + 1e-300);
      features(i, j) = std::clamp(z, -6.0, 6.0);
      features(i, d + j) = (square(features(i, j)) - 1.0) / std::sqrt(2.0);
    }
  }
  constexpr double kRidge = 0.05;
  const Minimum tilt = minimise(
      [&](const Vector& lambda, Vector& gradient) {
        const Vector logs =
            add_scaled(emulated, 1.0, multiply(features, lambda));
        gradient =
            add_scaled(multiply(normalised(logs), features), kRidge, lambda);
        return log_sum_exp(logs) + 0.5 * kRidge * dot(lambda, lambda);
      },
      Vector(features.cols()), 60, 1e-6);
  Vector out =
      add_scaled(estimate.log_weights, 1.0, multiply(features, tilt.x));
  const double shift = estimate.log_z - log_mean_exp(out);
  for (double& value : out) value += shift;
  return out;
}

Record Problem::result(const Observation& observation, const Setting& setting,
                       Rng& rng, const Executor& executor) const {
  const Induced induced(setting.forward.given(own), observation,
                        setting.tables);
  Problem last = *this;
  last.find_modes(induced, observation, setting);
  Estimate found = estimate(batches);
  Record out;
  out.set("approximate", found.draws.empty());
  if (found.draws.empty()) {
    last.regions.clear();
    const InnerSample inner =
        last.settle(100, induced, setting.domain, rng, executor);
    found.log_z = inner.log_mass;
    found.log_weights =
        add_scaled(select(inner.emulation.log_emulated, inner.picked), -1.0,
                   inner.log_density);
    found.ess = effective_size(found.log_weights);
    const double shift = inner.log_mass - log_mean_exp(found.log_weights);
    for (double& value : found.log_weights)
      value += std::isfinite(shift) ? shift : 0.0;
    out.set("points", inner.x.select(inner.picked));
  } else {
    found.log_weights = calibrated(found);
    out.set("points", draws.select(found.draws));
  }
  Mode best = induced.climb(last.modes[0].local.x, setting.domain, true);
  for (int k = 1; k < length(last.modes); ++k) {
    const Mode other =
        induced.climb(last.modes[k].local.x, setting.domain, true);
    if (other.local.value > best.local.value) best = other;
  }
  return out.set("estimate", to_record(found)).set("map", best.local.x);
}

}  // namespace radisr::invert
