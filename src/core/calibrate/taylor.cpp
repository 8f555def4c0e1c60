#include "taylor.h"

namespace radisr::calibrate {

namespace {

// Steps, in noise levels and in the noise's standard deviations.
constexpr double kStep = 0.5;
// Scores beyond these many, or smaller than this, count only by themselves.
constexpr int kMostCrossed = 20;
constexpr double kLeastCrossed = 0.03;
// Beyond this many of the noise's standard deviations, the cubic is held.
constexpr double kReach = 4.0;

}  // namespace

Taylor::Taylor(const Target& target, const OutputEmulator& emulator,
               const Nodes& nodes, const Vector& u, const NoiseFit& noise)
    : centre_(to_axes(target.noise_axes, noise.w)) {
  constexpr int kSteps = 10;
  const int n = nodes.u.rows();
  const Matrix scores = emulator.scores_of(nodes.outputs);
  Vector sizes = row_squares(scores.transposed());
  for (double& size : sizes) size = std::sqrt(size / n);
  expand(target, emulator, u, noise, sizes);
  Vector left =
      add_scaled(target.likelihood(nodes.outputs, {one_row(noise.x), nodes.u}),
                 -1.0, polynomial(target, scores, one_row(noise.w)));
  for (double& own : left) own = std::isfinite(own) ? own : 0.0;
  least_ = quantile(left, 0.0);
  most_ = quantile(left, 1.0);
  error_ = 0.5 * (quantile(left, 0.84) - quantile(left, 0.16));
  const Training data{nodes.u, one_column(left), Vector(n)};
  Tuning start = first_tuning(data, emulator.axes());
  start.theta[1] = -4.0;  // What the scores leave out is rough.
  remainder_ = Process(data, tune(data, start, kSteps, target.executor));
}

Vector Taylor::operator()(const Target& target, const Matrix& u,
                          const Matrix& scores, const Matrix& w) const {
  Vector out = remainder_.predict(u).data();
  for (double& own : out) own = std::clamp(own, least_, most_);
  return add_scaled(std::move(out), 1.0, polynomial(target, scores, w));
}

void Taylor::expand(const Target& target, const OutputEmulator& emulator,
                    const Vector& u, const NoiseFit& noise,
                    const Vector& sizes) {
  const int k = length(sizes);
  const int q = target.q();
  int m = 1;
  while (m < std::min(k, kMostCrossed) && sizes[m] > kLeastCrossed) ++m;
  Vector steps(k + q, kStep);
  for (int j = 0; j < q; ++j) {
    const Axis& axis = target.noise_axes[j];
    steps[k + j] = kStep / std::sqrt(noise.curvature(j, j));
    centre_[j] =
        std::min(std::max(centre_[j], axis.lower() + 2.1 * steps[k + j]),
                 axis.upper() - 2.1 * steps[k + j]);
  }
  // At rows of steps.
  const auto values = [&](const Matrix& rows) {
    const Matrix at = scale_rows(rows.transposed(), steps).transposed();
    const Matrix x =
        target.priors
            .noise(from_axes(target.noise_axes,
                             shift_rows(columns(at, k, k + q), 1.0, centre_)))
            .x;
    Vector out;
    const int size = 8 * points_at_once(target.likelihood.n_outputs());
    for (int begin = 0; begin < at.rows(); begin += size) {
      target.executor.check_interrupt();
      const int end = std::min(begin + size, at.rows());
      append(out, target.likelihood(
                      emulator.outputs_of(columns(at.slice(begin, end), 0, k)),
                      Given{x, one_row(u)}.slice(begin, end)));
    }
    return out;
  };

  Indices crossed = sequence(0, m);
  append(crossed, sequence(k, k + q));
  const Matrix unit = Matrix::identity(k + q);
  const Vector near = values(multiply(stencil(m + q), unit.select(crossed)));
  const Expansion main = read_stencil(near, m + q);
  level_ = near[0];
  gradient_.resize(k + q);
  Matrix curvature(k + q, k + q);
  for (int i = 0; i < m + q; ++i) {
    gradient_[crossed[i]] = main.gradient[i] / steps[crossed[i]];
    for (int j = 0; j < m + q; ++j) {
      curvature(crossed[i], crossed[j]) =
          main.curvature(i, j) / (steps[crossed[i]] * steps[crossed[j]]);
    }
  }
  for (int i = m; i < k; ++i) {
    const Expansion own = read_stencil(
        values(multiply(stencil(1), unit.slice(i, i + 1))), 1, kStep);
    gradient_[i] = own.gradient[0];
    curvature(i, i) = own.curvature(0, 0);
  }
  by_scores_ = made_positive(columns(curvature.slice(0, k), 0, k), 0.0);
  across_ = columns(curvature.slice(0, k), k, k + q);
  by_noise_ = columns(curvature.slice(k, k + q), k, k + q);

  Matrix along(1, k + q);
  for (int i = 0; i < m; ++i) along(0, i) = std::min(sizes[i], 1.0) / kStep;
  for (int j = 0; j < q; ++j) {
    std::array<Vector, 2> sides;
    for (const int side : {0, 1}) {
      sides[side] = values(shift_rows(multiply(stencil(1), along),
                                      4.0 * side - 2.0, unit.row(k + j)));
    }
    const auto bend = [&](int side) {
      return read_stencil(sides[side], 1).curvature(0, 0);
    };
    const double h = 2.0 * steps[k + j];
    const double growth = std::log(bend(1) / bend(0)) / (2.0 * h);
    const double skew =
        4.0 * (sides[1][0] - sides[0][0] - 2.0 * h * gradient_[k + j]) /
        (h * h * h);
    growth_.push_back(std::isfinite(growth) ? growth : 0.0);
    skew_.push_back(std::isfinite(skew) ? skew : 0.0);
    gradient_[k + j] -= skew_[j] * square(steps[k + j]) / 6.0;
  }
}

Vector Taylor::polynomial(const Target& target, const Matrix& scores,
                          const Matrix& w) const {
  const int k = scores.cols();
  const Matrix gaps = shift_rows(to_axes(target.noise_axes, w), -1.0, centre_);
  const Matrix bent = multiply(scores, by_scores_);
  const Matrix crossed = multiply(scores, across_);
  const Matrix own = multiply(gaps, by_noise_);
  Vector out =
      multiply(scores, Vector(gradient_.begin(), gradient_.begin() + k));
  for (int i = 0; i < scores.rows(); ++i) {
    const int row = w.rows() > 1 ? i : 0;
    double squares = 0.0;
    for (int j = 0; j < k; ++j) squares += bent(i, j) * scores(i, j);
    double log_growth = 0.0;
    for (int j = 0; j < w.cols(); ++j) {
      const double gap = gaps(row, j);
      const double reach =
          kReach / std::sqrt(std::abs(by_noise_(j, j)) + 1e-300);
      const double held = std::clamp(gap, -reach, reach);
      log_growth += growth_[j] * held;
      out[i] += gap * (gradient_[k + j] - 0.5 * own(row, j)) -
                held * crossed(i, j) + skew_[j] * held * held * held / 6.0;
    }
    out[i] += level_ - 0.5 * squares * std::exp(log_growth);
  }
  return out;
}

}  // namespace radisr::calibrate
