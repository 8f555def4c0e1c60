#include "taylor.h"

namespace radisr::calibrate {

namespace {

constexpr double kStep = 0.5;  // In noise levels.
// Scores beyond these many, or smaller than this, count only by themselves.
constexpr int kMostCrossed = 20;
constexpr double kLeastCrossed = 0.03;
// The nodes of the remainder, which lie within so many depths of the best.
constexpr int kNodes = 180;
constexpr int kNodesPerAxis = 12;
constexpr double kDeepest = 5.0;
// What a node lies beyond the depth, times this, need not be explained.
constexpr double kSlack = 0.05;
// The noise is confounded with the model if, by following it, it leaves a node
// less than this share of its drop.
constexpr double kLeastKept = 0.2;
// The level is fitted to so many noises for each coefficient. The remainder has
// fewer and nearer ones, as each is tried at every node.
constexpr double kForLevel = 6.0;
constexpr double kForRemainder = 1.6;
constexpr double kRemainderReach = 0.6;
// It may go this share of its range at the nodes beyond that.
constexpr double kOverreach = 0.3;
// A noise this far below the best is fitted half as closely.
constexpr double kDepth = 4.0;
// How far the level may rise above the best that was seen.
constexpr double kHeadroom = 1.0;
// The noise's ball shrinks by this factor until the level is that precise.
constexpr double kShrinking = 0.8;
constexpr double kLevelError = 0.1;
constexpr double kLeastRadius = 3.5;

// The coefficients of the `terms`, as a row for each row of `values`.
Matrix least_squares(const Matrix& terms, const Matrix& values) {
  Matrix normal = gram(terms);
  for (int k = 0; k < normal.rows(); ++k) normal(k, k) += 1e-9;
  return multiply(multiply(values, terms), cholesky_inverse(safe_root(normal)));
}

// The newest good runs, and then points of the sample, as the emulator has
// them. Those cost no run, and check the polynomial wherever it will be used.
Nodes nodes_for(const TrainingSet& runs, const OutputEmulator& emulator,
                const Matrix& sample) {
  const int n = runs.room_for(std::max(kNodes, kNodesPerAxis * sample.cols()));
  Nodes out = runs.first_nodes(std::min(runs.n_firm(), 2 * n / 3));
  const Matrix u =
      sample.select(thinned(sequence(0, sample.rows()), n - out.u.rows()));
  const Matrix outputs = emulator(u);
  const Vector fits =
      runs.target().likelihood(outputs, {one_row(runs.noise().x), u});
  const double least =
      std::min(runs.top() - kDeepest * runs.goal().depth, quantile(fits, 0.5));
  const Indices kept = which(u.rows(), [&](int i) { return fits[i] > least; });
  out.u.append(u.select(kept));
  out.outputs = side_by_side(out.outputs, select_columns(outputs, kept));
  return out;
}

Expansion expand(const TrainingSet& runs, const OutputEmulator& emulator,
                 const Matrix& u, const Matrix& scores) {
  const Target& target = runs.target();
  const auto along = [&](const Matrix& directions) {
    Matrix at = multiply(stencil(directions.rows()), directions);
    at.data() = scaled(std::move(at.data()), kStep);
    Vector values;
    const int size = 8 * points_at_once(target.likelihood.n_outputs());
    Executor().for_blocks(at.rows(), size, [&](int begin, int end) {
      target.executor.check_interrupt();
      append(values,
             target.likelihood(emulator.outputs_of(at.slice(begin, end)),
                               {one_row(runs.noise().x), u}));
    });
    return read_stencil(values, directions.rows(), kStep);
  };
  const int k = scores.cols();
  const Vector sizes = row_squares(scores.transposed());
  int m = 1;
  while (m < std::min(k, kMostCrossed) &&
         sizes[m] > square(kLeastCrossed) * scores.rows())
    ++m;
  Expansion out{{}, Matrix(k, k)};
  for (int first = 0, n = m; first < k; first += std::exchange(n, 1)) {
    const Expansion own = along(Matrix::identity(k).slice(first, first + n));
    append(out.gradient, own.gradient);
    for (int j = 0; j < n; ++j)
      std::copy_n(own.curvature.col(j), n,
                  out.curvature.col(first + j) + first);
  }
  out.curvature = made_positive(out.curvature, 0.0);
  return out;
}

}  // namespace

Taylor::Taylor(const TrainingSet& runs, const OutputEmulator& emulator,
               const Matrix& sample)
    : quartic_(runs.target().noise_axes, runs.noise(), 4),
      quadratic_(runs.target().noise_axes, runs.noise(), 2),
      depth_(runs.goal().depth) {
  const Nodes nodes = nodes_for(runs, emulator, sample);
  const Matrix scores = emulator.scores_of(nodes.outputs);
  by_scores_ = expand(runs, emulator, nodes.u.slice(0, 1), scores);
  while (fit_level(runs.target(), nodes) > kLevelError &&
         quartic_.radius() > kLeastRadius) {
    quartic_.shrink(kShrinking);
    quadratic_.shrink(kShrinking);
  }
  fit_remainder(runs.target(), nodes, scores, emulator.axes());
}

double Taylor::fit_level(const Target& target, const Nodes& nodes) {
  const Matrix w = quartic_.design(1.0, kForLevel);
  const Matrix z = quartic_.standardise(w);
  const Vector values =
      target.likelihood(columns(nodes.outputs, 0, 1),
                        {target.priors.noise(w).x, nodes.u.slice(0, 1)});
  const double best = max_of(values);
  Vector left = add_scaled(values, 0.5, row_squares(z));
  Vector weights(values.size());
  for (int i = 0; i < length(values); ++i) {
    weights[i] = kDepth / (kDepth + best - values[i]);
    left[i] = weights[i] > 0.0 ? weights[i] * (left[i] - best) : 0.0;
  }
  level_ =
      least_squares(scale_rows(quartic_.monomials(z), weights), one_row(left))
          .data();
  level_[0] += best;
  top_level_ = best + kHeadroom;
  Vector errors = add_scaled(levels(z), -1.0, values);
  for (int i = 0; i < length(errors); ++i)
    errors[i] = weights[i] > 0.0 ? weights[i] * errors[i] : 0.0;
  return norm(errors) / norm(weights);
}

void Taylor::fit_remainder(const Target& target, const Nodes& nodes,
                           const Matrix& scores, const Axes& axes) {
  constexpr int kSteps = 10;
  const Vector far = squares(scores);
  const Vector gains =
      add_scaled(multiply(scores, by_scores_.gradient), -0.5, far);
  const int n = length(gains);
  const Matrix w = quadratic_.design(kRemainderReach, kForRemainder);
  const Matrix x = target.priors.noise(w).x;
  Matrix changes(n, w.rows());
  for (int j = 0; j < w.rows(); ++j) {
    target.executor.check_interrupt();
    const Vector own =
        target.likelihood(nodes.outputs, {x.slice(j, j + 1), nodes.u});
    for (int i = 0; i < n; ++i)
      changes(i, j) =
          std::isfinite(own[i] - own[0]) ? own[i] - own[0] : gains[i];
  }
  // Each is measured from the best noise, which so has no error of fitting.
  Matrix terms = quadratic_.monomials(quadratic_.standardise(w));
  terms = columns(terms, 1, terms.cols());
  const Vector plain = changes.column(0);
  Matrix left = side_by_side(
      one_column(plain),
      least_squares(
          terms, shift_rows(changes.transposed(), -1.0, plain).transposed()));
  // Each node's drop, once the noise has followed it.
  Vector drops(n);
  const Vector pulls = row_squares(quadratic_.slopes(left));
  for (int i = 0; i < n; ++i) {
    drops[i] = -plain[i] - 0.5 * pulls[i];
    if (-plain[i] > kDepth && -plain[i] < depth_)
      is_confounded_ = is_confounded_ || drops[i] < -kLeastKept * plain[i];
  }
  multiples_ = least_squares(one_column(gains), left.transposed()).data();
  multiples_[0] = 1.0;
  gemm(n, left.cols(), 1, -1.0, gains.data(), n, {multiples_.data(), 0, 1},
       left.col(0), n);
  for (int j = 0; j < left.cols(); ++j) {
    const double low = quantile(left.column(j), 0.0);
    const double high = quantile(left.column(j), 1.0);
    least_.push_back(low - kOverreach * (high - low));
    most_.push_back(high + kOverreach * (high - low));
  }
  Training data{nodes.u, left, {}};
  for (const double drop : drops)
    data.slack.push_back(kSlack * std::max(drop - depth_, 0.0));
  Tuning start = first_tuning(data, axes);
  start.theta[1] = -4.0;  // What the scores leave out is rough.
  remainder_ = Process(data, tune(data, start, kSteps, target.executor));
  const double firm = quantile(data.slack, 0.5);
  const Indices near = which(n, [&](int i) { return data.slack[i] <= firm; });
  reach_ = max_of(remainder_.squared_distances(nodes.u.select(near)));
  most_squares_ = std::max(max_of(select(far, near)), 2.0 * depth_);
  const Vector errors = select(remainder_.left_out_errors().column(0), near);
  error_ = 0.5 * (quantile(errors, 0.84) - quantile(errors, 0.16));
}

Vector Taylor::squares(const Matrix& scores) const {
  const Matrix bent = multiply(scores, by_scores_.curvature);
  Vector out(scores.rows());
  for (int j = 0; j < scores.cols(); ++j) {
    for (int i = 0; i < scores.rows(); ++i) out[i] += bent(i, j) * scores(i, j);
  }
  return out;
}

Vector Taylor::levels(const Matrix& z) const {
  Vector out =
      add_scaled(multiply(quartic_.monomials(z), level_), -0.5, row_squares(z));
  for (double& value : out) value = std::min(value, top_level_);
  return out;
}

// Among so many outputs, an error of the emulator can seem to fit the data far
// better than any run. But the data hold the outputs near those of the nodes,
// so a ceiling falls away beyond them.
Vector Taylor::operator()(const Matrix& u, const Matrix& scores,
                          const Matrix& w, const Exact& exact) const {
  const Matrix z = quartic_.standardise(w);
  const Vector noise_distances = row_squares(z);
  const Vector distances = remainder_.squared_distances(u);
  const Vector level = levels(z);
  const Matrix terms = quadratic_.monomials(z);
  const Matrix left = remainder_.predict(u);
  const Vector far = squares(scores);
  const auto ceiling = [&](int i) {
    return top_level_ + depth_ * (1.0 - far[i] / most_squares_);
  };
  Vector out = add_scaled(multiply(scores, by_scores_.gradient), -0.5, far);
  Indices unchecked;
  for (int i = 0; i < length(out); ++i) {
    const int row = w.rows() > 1 ? i : 0;
    const auto term = [&](int j) {
      return terms(row, j) * (multiples_[j] * out[i] +
                              std::clamp(left(i, j), least_[j], most_[j]));
    };
    double by_noise = 0.0;
    for (int j = 1; j < terms.cols(); ++j) by_noise += term(j);
    out[i] = std::min(level[row] + term(0) + by_noise, ceiling(i));
    const double beyond = std::max(
        std::sqrt(noise_distances[row]) / quartic_.radius() - 1.0, 0.0);
    if ((beyond > 0.0 || distances[i] > reach_) &&
        std::min(out[i] + beyond * by_noise, ceiling(i)) > top_level_ - depth_)
      unchecked.push_back(i);
  }
  const Vector rest = exact(unchecked);
  for (int k = 0; k < length(rest); ++k)
    out[unchecked[k]] = std::min(rest[k], ceiling(unchecked[k]));
  return out;
}

}  // namespace radisr::calibrate
