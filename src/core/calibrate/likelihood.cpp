#include "likelihood.h"

namespace radisr::calibrate {

namespace {

double finite_or_zero(double x) { return std::isfinite(x) ? x : 0.0; }

Matrix both_ways(const Matrix& changes) {
  return side_by_side(changes, Matrix(changes.rows(), changes.cols(),
                                      scaled(changes.data(), -1.0)));
}

}  // namespace

Matrix stencil(int d) {
  Matrix steps(1 + d * (d + 1), d);
  int row = 1;
  for (int i = 0; i < d; ++i) {
    for (int j = 0; j <= i; ++j, row += 2) {
      steps(row, i) = steps(row, j) = 1.0;
      steps(row + 1, i) = steps(row + 1, j) = -1.0;
    }
  }
  return steps;
}

Expansion read_stencil(const Vector& values, int d, double step) {
  const auto row = [](int i, int j) { return 1 + i * (i + 1) + 2 * j; };
  const auto bend = [&](int i, int j) {
    return 2.0 * values[0] - values[row(i, j)] - values[row(i, j) + 1];
  };
  Expansion out{Vector(d), Matrix(d, d)};
  for (int i = 0; i < d; ++i) {
    const double rise = values[row(i, i)] - values[row(i, i) + 1];
    out.gradient[i] = finite_or_zero(0.5 * rise / step);
    for (int j = 0; j <= i; ++j) {
      const double own =
          i == j ? bend(i, i) : 0.5 * (bend(i, j) - bend(i, i) - bend(j, j));
      out.curvature(i, j) = out.curvature(j, i) =
          finite_or_zero(own / square(step));
    }
  }
  return out;
}

Matrix made_positive(const Matrix& curvature, double least) {
  Spectrum parts = symmetric_eigen(curvature);
  for (int j = 0; j < curvature.cols(); ++j) {
    scale_column(parts.vectors, j,
                 std::sqrt(std::max(std::abs(parts.values[j]), least)));
  }
  return multiply_transposed(parts.vectors, parts.vectors);
}

Likelihood::Likelihood(Vector y, Noise noise, Custom custom,
                       const Executor& executor)
    : y_(std::move(y)),
      observed_(which(length(y_), [&](int i) { return !std::isnan(y_[i]); })),
      noise_(std::move(noise)),
      custom_(std::move(custom)),
      executor_(executor) {}

Noise::Range Likelihood::range() const {
  return is_custom() ? Noise::Range::kReal : noise_.range();
}

Matrix Likelihood::observed_rows(const Matrix& outputs) const {
  return length(observed_) == outputs.rows() ? outputs
                                             : outputs.select(observed_);
}

Vector Likelihood::operator()(const Matrix& outputs, const Given& given,
                              bool real) const {
  if (outputs.cols() == 0) return {};
  if (is_custom()) return custom_(outputs, given, real);
  if (outputs.cols() == 1) {
    return noise_.log_likelihood(observed_rows(outputs), given.x);
  }
  Vector out(outputs.cols());
  executor_.for_blocks(
      outputs.cols(), points_at_once(n_outputs()), [&](int begin, int end) {
        const Vector part =
            noise_.log_likelihood(observed_rows(columns(outputs, begin, end)),
                                  given.slice(begin, end).x);
        std::copy(part.begin(), part.end(), out.begin() + begin);
      });
  return out;
}

Vector Likelihood::around(const Vector& output, Matrix changes,
                          const Given& given) const {
  for (int j = 0; j < changes.cols(); ++j) {
    for (int i = 0; i < changes.rows(); ++i) changes(i, j) += output[i];
  }
  return (*this)(changes, given);
}

// A custom noise does not tell its scale, so the nearby errors stand for it.
Vector Likelihood::weights(const Vector& output, const Given& given) const {
  const int n = length(observed_);
  Vector own(n);
  if (is_custom()) {
    constexpr int kNeighbours = 5;
    Vector sizes = errors(output, given);
    for (double& size : sizes) size = std::abs(size);
    const double least = 1e-6 * sum(sizes) / n + 1e-150;
    for (int i = 0; i < n; ++i) {
      Vector near(sizes.begin() + std::max(i - kNeighbours, 0),
                  sizes.begin() + std::min(i + kNeighbours + 1, n));
      own[i] = 1.0 / std::max(quantile(std::move(near), 0.5), least);
    }
  } else {
    own = noise_.slopes(select(output, observed_), given.x.data()).weight;
  }
  Vector out(n_outputs());
  for (int i = 0; i < n; ++i) out[observed_[i]] = finite_or_zero(own[i]);
  return out;
}

Vector Likelihood::errors(const Vector& output, const Given& given) const {
  const Vector seen = select(output, observed_);
  Vector gaps = add_scaled(select(y_, observed_), -1.0, seen);
  if (is_custom()) return gaps;
  return noise_.whiten(noise_.slopes(seen, given.x.data()), one_column(gaps))
      .data();
}

Linearisation Likelihood::linearise(const Vector& output, const Given& given,
                                    const Matrix& jacobian) const {
  if (is_custom()) return linearise_by_differences(output, given, jacobian);
  const Matrix seen = observed_rows(jacobian);
  Matrix curvature = gram(noise_.whiten(
      noise_.slopes(select(output, observed_), given.x.data()), seen));
  for (double& value : curvature.data()) value = finite_or_zero(value);
  Spectrum parts = symmetric_eigen(curvature);
  Matrix slopes = parts.vectors;
  for (int j = 0; j < slopes.cols(); ++j) {
    // The others are lost in the rounding of the largest.
    const bool real = parts.values[j] > 1e-15 * parts.values.back();
    const double size = real ? std::sqrt(parts.values[j]) : 0.0;
    scale_column(slopes, j, size);
    scale_column(parts.vectors, j, real ? 1.0 / size : 0.0);
  }
  return {slopes.transposed(), multiply(seen, parts.vectors), {}, given};
}

Linearisation Likelihood::linearise_by_differences(
    const Vector& output, const Given& given, const Matrix& jacobian) const {
  constexpr double kLongestStep = 0.01;
  const int d = jacobian.cols();
  const Vector scale = weights(output, given);
  Matrix weighted = jacobian;
  for (int j = 0; j < d; ++j) {
    for (int i = 0; i < n_outputs(); ++i) weighted(i, j) *= scale[i];
  }
  Matrix axes = symmetric_eigen(gram(weighted)).vectors;
  Matrix steps = multiply(jacobian, axes);
  const Vector reach = quadratic_reach(output, given, steps, kLongestStep);
  for (int j = 0; j < d; ++j) {
    scale_column(steps, j, reach[j]);
    scale_column(axes, j, 1.0 / reach[j]);
  }
  const Vector values =
      around(output, multiply_transposed(steps, stencil(d)), given);
  const Spectrum parts = symmetric_eigen(read_stencil(values, d).curvature);
  const double rounding = 1e-13 * std::abs(finite_or_zero(values[0])) + 1e-12;
  Matrix up = parts.vectors;
  Matrix down = parts.vectors;
  for (int j = 0; j < d; ++j) {
    const double root = std::sqrt(std::abs(parts.values[j]) + rounding);
    scale_column(up, j, root);
    scale_column(down, j, 1.0 / root);
  }
  return {multiply(axes, up).transposed(), steps, down.transposed(), given};
}

Vector Likelihood::residual(const Linearisation& at,
                            const Vector& output) const {
  const int d = at.directions.cols();
  Vector out(d);
  if (is_custom()) {
    const Vector values = around(output, both_ways(at.directions), at.given);
    for (int j = 0; j < d; ++j) {
      out[j] = finite_or_zero(0.5 * (values[j] - values[d + j]));
    }
    return multiply(at.mixing, out);
  }
  out = multiply(
      noise_.slopes(select(output, observed_), at.given.x.data()).gradient,
      at.directions);
  for (double& value : out) value = finite_or_zero(value);
  return out;
}

Vector Likelihood::quadratic_reach(const Vector& output, const Given& given,
                                   const Matrix& changes, double most) const {
  constexpr int kPasses = 6;
  const int n = changes.cols();
  const double level = (*this)(one_column(output), given)[0];
  // About a quarter of a standard deviation, unless rounding would hide that.
  const double wanted = std::max(0.06, 1e-7 * std::abs(level));
  Vector reach(n, most);
  bool shortened = true;
  for (int pass = 0; pass < kPasses && shortened; ++pass) {
    Matrix steps = changes;
    for (int j = 0; j < n; ++j) scale_column(steps, j, reach[j]);
    const Vector values = around(output, both_ways(steps), given);
    shortened = false;
    for (int j = 0; j < n; ++j) {
      const double bend = std::abs(2.0 * level - values[j] - values[n + j]);
      if (bend <= 4.0 * wanted) continue;
      reach[j] *= std::isfinite(bend) ? std::sqrt(wanted / bend) : 0.03;
      shortened = true;
    }
  }
  return reach;
}

}  // namespace radisr::calibrate
