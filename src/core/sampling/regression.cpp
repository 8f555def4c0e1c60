#include "regression.h"

namespace radisr::sampling {

namespace {

// A node's allowed error grows as this power of its depth. Deep nodes say where
// a ridge has gone, but must not bend the top.
constexpr double kDepthPower = 1.5;
// Residuals beyond this many times their median size count only linearly.
constexpr double kRobust = 3.0;
// A move must raise twice the log likelihood by this, which the best of some
// hundred useless ones seldom does.
constexpr double kEarned = 13.0;
// It must also cut the log of the squares by this over the dimension, within
// these limits. Smaller gains are the emulator's to make, and the moves that
// bring them extrapolate badly.
constexpr double kCutPerAxis = 0.7;
constexpr double kLeastCut = 0.04;
constexpr double kMostCut = 0.15;
// Polishing ends when a step gains less than this share.
constexpr double kPolished = 0.02;
// A polynomial is trusted this far beyond the data, relative to their range.
constexpr double kBeyondData = 1.6;

}  // namespace

int n_quadratic(int d) { return (d + 1) * (d + 2) / 2; }

Matrix from_columns(const std::vector<Vector>& columns, int rows) {
  Vector all;
  for (const Vector& column : columns) append(all, column);
  return {rows, length(columns), std::move(all)};
}

Matrix gram_root(const Matrix& a, double ridge) {
  Matrix gram = multiply(a.transposed(), a);
  for (int j = 0; j < gram.cols(); ++j) {
    gram(j, j) = gram(j, j) * (1.0 + ridge) + square(kRidge);
  }
  return safe_root(gram);
}

Matrix outside(Matrix a, const Matrix& basis) {
  if (basis.cols() == 0 || a.cols() == 0) return a;
  const Matrix along = multiply(basis, multiply(basis.transposed(), a));
  a.data() = add_scaled(std::move(a.data()), -1.0, along.data());
  return a;
}

Regression::Regression(const Chart& chart, const Matrix& x,
                       const Vector& values)
    : x_(x), y_(values) {
  const double top = max_of(values);
  for (double& value : y_) {
    value -= top;
    const double depth = -value / bulk_depth(x.cols());
    trust_.push_back(1.0 / (1.0 + std::pow(depth, kDepthPower)));
  }
  weights_ = trust_;
  Vector unused;
  const Moments moments =
      weighted_moments(chart.forward(x, unused), squared_trust());
  frame_ = {moments.mean, safe_root(moments.covariance)};
}

Chart Regression::limited(Chart chart) const {
  Matrix v = chart.standardised(x_);
  Vector unused(size());
  bool mixed = false;
  for (Move& move : chart.moves) {
    if (move.kind >= Move::kShear && !std::exchange(mixed, true)) {
      v = chart.whitened(v, unused);
    }
    for (int k = 0; k < length(move.by); ++k) {
      move.limits[k] = kBeyondData * range(v, move.by[k]);
    }
    move.forward(v, unused);
  }
  return chart;
}

Trial Regression::fit(Chart chart) const {
  const int n = size();
  const int d = x_.cols();
  Trial trial;
  Vector target;
  chart = limited(std::move(chart));
  trial.z = frame_.whiten(chart.forward(x_, target));
  trial.chart = std::move(chart);
  trial.features = Matrix(n, n_quadratic(d));
  Matrix& f = trial.features;
  for (int i = 0; i < n; ++i) {
    target[i] = (y_[i] - target[i]) * weights_[i];
    f(i, 0) = weights_[i];
  }
  for (int j = 0, at = 1; j < d; ++j) {
    const int plain = at++;
    for (int i = 0; i < n; ++i) f(i, plain) = weights_[i] * trial.z(i, j);
    for (int k = 0; k <= j; ++k, ++at) {
      for (int i = 0; i < n; ++i) f(i, at) = f(i, plain) * trial.z(i, k);
    }
  }
  if (!(dot(f.data(), f.data()) + dot(target, target) < Domain::kFar)) {
    return trial;
  }
  trial.root = gram_root(f, kRidge);
  trial.coefficients = cholesky_solve(trial.root, multiply(target, f));
  trial.residuals = add_scaled(target, -1.0, multiply(f, trial.coefficients));
  trial.squares = dot(trial.residuals, trial.residuals);
  return trial;
}

Trial Regression::reweigh(const Trial& trial) {
  if (trial.residuals.empty()) return trial;
  Vector sizes(size());
  for (int i = 0; i < size(); ++i) {
    sizes[i] = std::abs(trial.residuals[i]) * trust_[i] / weights_[i];
  }
  const double typical =
      std::max(sizes[order_decreasing(sizes)[size() / 2]], kGoodEnough);
  for (int i = 0; i < size(); ++i) {
    weights_[i] =
        trust_[i] / std::sqrt(std::max(sizes[i] / (kRobust * typical), 1.0));
  }
  return fit(trial.chart);
}

Tangent Regression::tangent(const Trial& trial) const {
  const std::vector<Move>& moves = trial.chart.moves;
  Tangent out;
  std::vector<Matrix> inputs;
  Matrix v = trial.chart.standardised(x_);
  Vector unused(size());
  for (int kind = 0, m = 0; kind < Move::kKinds; ++kind) {
    if (kind == Move::kShear) v = trial.chart.whitened(v, unused);
    for (; m < length(moves) && moves[m].kind == kind; ++m) {
      inputs.push_back(v);
      moves[m].forward(v, unused);
    }
    out.v[kind] = v;
  }
  Matrix adjoint = gradient(trial);
  std::vector<Vector> columns;
  for (int kind = Move::kKinds - 1, m = length(moves) - 1; kind >= 0; --kind) {
    out.adjoint[kind] = adjoint;
    for (; m >= 0 && moves[m].kind == kind; --m) {
      const std::vector<Vector> own = weighted(moves[m], inputs[m], adjoint);
      columns.insert(columns.begin(), own.begin(), own.end());
      moves[m].pull_back(inputs[m], adjoint);
    }
    if (kind == Move::kShear) {
      adjoint = multiply_transposed(adjoint, trial.chart.mix);
    }
  }
  for (const Vector& column : columns) out.sizes.push_back(dot(column, column));
  out.basis = solve_rows(trial.features, trial.root);
  out.by_theta = outside(from_columns(columns, size()), out.basis);
  return out;
}

std::vector<Vector> Regression::weighted(const Move& move, const Matrix& v,
                                         const Matrix& adjoint) const {
  std::vector<Vector> columns = move.by_theta(v, adjoint);
  for (Vector& column : columns) {
    for (int i = 0; i < size(); ++i) column[i] *= weights_[i];
  }
  return columns;
}

Trial Regression::polish(Trial trial, int steps) const {
  constexpr std::array<double, 4> kDampings = {1e-6, 1e-4, 1e-2, 1.0};
  for (int step = 0; step < steps && trial.n_theta() > 0; ++step) {
    if (trial.residuals.empty()) break;
    const Tangent at = tangent(trial);
    const Matrix& slopes = at.by_theta;
    const Matrix gram = multiply(slopes.transposed(), slopes);
    const Vector pull = multiply(trial.residuals, slopes);
    const double before = trial.squares;
    for (const double damping : kDampings) {
      // The quadratic can stand in for some moves, which must then stay put.
      Matrix damped = gram;
      for (int j = 0; j < gram.cols(); ++j) {
        damped(j, j) += damping * at.sizes[j] + kRidge;
      }
      const Vector change = cholesky_solve(safe_root(damped), pull);
      Chart chart = trial.chart;
      int k = 0;
      for (Move& move : chart.moves) {
        for (double& value : move.theta) value += change[k++];
        move.keep_in_range();
      }
      Trial next = fit(std::move(chart));
      if (next.squares < trial.squares) {
        trial = std::move(next);
        break;
      }
    }
    if (trial.squares > (1.0 - kPolished) * before) break;
  }
  return trial;
}

double Regression::range(const Matrix& v, int j) const {
  constexpr double kMatters = 0.02;  // In trust.
  double most = kRidge;
  for (int i = 0; i < size(); ++i) {
    if (trust_[i] > kMatters) most = std::max(most, std::abs(v(i, j)));
  }
  return most;
}

Vector Regression::squared_trust() const {
  Vector out = trust_;
  for (double& value : out) value *= value;
  return out;
}

Matrix Regression::gradient(const Trial& trial) const {
  const int d = x_.cols();
  Matrix second(d, d);
  Vector first(d);
  for (int j = 0, at = 1; j < d; ++j) {
    first[j] = trial.coefficients[at++];
    for (int k = 0; k <= j; ++k, ++at) {
      second(j, k) += trial.coefficients[at];
      second(k, j) += trial.coefficients[at];
    }
  }
  Matrix out = multiply(trial.z, second);
  for (int j = 0; j < d; ++j) {
    for (int i = 0; i < size(); ++i) out(i, j) += first[j];
  }
  return multiply_transposed(out, inverse_root(frame_.root));
}

double Regression::price(const Trial& trial) const {
  return std::max(std::clamp(kCutPerAxis / x_.cols(), kLeastCut, kMostCut),
                  kEarned / std::max(freedom(trial), 1));
}

}  // namespace radisr::sampling
