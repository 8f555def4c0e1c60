#include "exploration.h"

namespace radisr::sampling {

namespace {

// So many points cover the box of the runs within this depth, and this share of
// it more on each side. The highest of them are candidates, and so are some of
// the auxiliary points.
constexpr int kScanned = 16384;
constexpr double kScannedDepth = 30.0;
constexpr double kBeyond = 0.5;
constexpr int kHighest = 2000;
constexpr int kAuxiliary = 1500;
// A point may be this many standard errors higher than foretold. It takes so
// many because the members learn from the same runs, and so err alike.
constexpr double kOptimism = 12.0;
// The errors are relative to the depth plus this.
constexpr double kShallow = 5.0;
// A weight that could err by less than this log is not worth a run.
constexpr double kLeastError = -2.0;

Matrix scan(const Evaluations& seen, const Domain& domain, Rng& rng) {
  const double floor = max_of(seen.values) - kScannedDepth;
  const Matrix high = seen.x.select(
      which(seen.size(), [&](int i) { return seen.values[i] > floor; }));
  Matrix x = sobol(kScanned, domain.size(), rng);
  for (int j = 0; j < domain.size(); ++j) {
    const auto [least, most] =
        std::minmax_element(high.col(j), high.col(j) + high.rows());
    double from = *least - kBeyond * (*most - *least);
    double to = *most + kBeyond * (*most - *least);
    if (domain.bounded[j] != 0) {
      from = std::max(from, 0.0);
      to = std::min(to, 1.0);
    }
    for (int i = 0; i < x.rows(); ++i) x(i, j) = from + (to - from) * x(i, j);
  }
  return x;
}

}  // namespace

Request explore(const Emulator& network, const InnerSample& inner, int n,
                const Evaluations& seen, const Domain& domain, Rng& rng,
                const Executor& executor) {
  Matrix x = scan(seen, domain, rng);
  Indices highest = order_decreasing(network.predict(x, executor));
  highest.resize(kHighest);
  x = x.select(highest);
  x.append(inner.x.select(thinned(sequence(0, inner.x.rows()), kAuxiliary)));

  const double top = max_of(seen.values);
  const Vector foretold = network.predict(x, executor);
  const Vector errors = network.standard_error(x, executor);
  const Vector log_aux =
      Piecewise(inner.proposal.regions, false).locate(x).log_aux;
  // The largest keys are a sample without replacement.
  Vector keys(x.rows(), -kInf);
  for (int i = 0; i < x.rows(); ++i) {
    const double size = kShallow + std::max(top - foretold[i], 0.0);
    const double hope =
        top -
        std::max(size * std::exp(-kOptimism * errors[i] / size) - kShallow,
                 0.0);
    const double log_error = log_gap(hope, std::min(foretold[i], hope)) -
                             log_aux[i] - inner.log_mass;
    if (log_error > kLeastError)
      keys[i] = log_error - std::log(-std::log(rng.uniform()));
  }
  Request request;
  for (const int i : order_decreasing(keys)) {
    if (request.size() >= n || keys[i] == -kInf) break;
    request.add(domain.clamp(x.row(i)), kCheck);
  }
  return request;
}

}  // namespace radisr::sampling
