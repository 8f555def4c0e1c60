#include "process.h"

#include <stdexcept>

#include "../ablation.h"
#include "../numerics/optimise.h"

namespace radisr::calibrate {

namespace {

// Below this share of the amplitude, the covariance cannot be factored.
constexpr double kLeastNugget = 2e-13;
// No output is wanted more precisely than this variance.
constexpr double kLeastNoise = 1e-8;
constexpr int kFirstLength = 2;  // Its place in theta.

int n_features(const Axes& axes) {
  int n = 0;
  for (const Axis& axis : axes) n += axis.periodic ? 2 : 1;
  return n;
}

Matrix metric_of(const Vector& theta, int n) {
  const bool sheared = length(theta) > kFirstLength + n;
  Matrix out = sheared ? Matrix(n, n, Vector(theta.end() - n * n, theta.end()))
                       : Matrix(n, n);
  Vector scales(n);
  for (int j = 0; j < n; ++j) {
    out(j, j) = 1.0;
    scales[j] = std::exp(theta[kFirstLength + j]);
  }
  return scale_rows(out, scales);
}

// How much each node counts when the data are centred and scaled.
Vector firmness(const Vector& slack) {
  const double least = quantile(slack, 0.25);
  Vector out;
  for (const double own : slack)
    out.push_back(1 / (1 + square(own / (1 + least))));
  return out;
}

}  // namespace

Matrix features(const Axes& axes, const Matrix& u) {
  Matrix out(u.rows(), n_features(axes));
  for (int j = 0, k = 0; j < u.cols(); ++j, ++k) {
    if (!axes[j].periodic) {
      std::copy_n(u.col(j), u.rows(), out.col(k));
      axes[j].to(out.col(k), u.rows());
      continue;
    }
    for (int i = 0; i < u.rows(); ++i) {
      out(i, k) = std::cos(2.0 * kPi * u(i, j)) / (2.0 * kPi);
      out(i, k + 1) = std::sin(2.0 * kPi * u(i, j)) / (2.0 * kPi);
    }
    ++k;
  }
  return out;
}

Process::Process(const Training& data, Tuning tuning)
    : tuning_(std::move(tuning)) {
  const int n = data.u.rows();
  const Matrix f = features(tuning_.axes, data.u);
  Moments moments = weighted_moments(f, firmness(data.slack));
  for (int j = 0; j < f.cols(); ++j) {
    moments.covariance(j, j) *= 1.0 + 1e-13;
    moments.covariance(j, j) += 1e-30;
  }
  frame_ = {moments.mean, safe_root(moments.covariance)};
  metric_ = metric_of(tuning_.theta, f.cols());
  nodes_ = kernel_axes(f);
  amplitude_ = std::exp(tuning_.theta[0]);
  nugget_ = amplitude_ * (kLeastNugget + std::exp(tuning_.theta[1]));
  for (;; nugget_ *= 30.0) {
    root_ = kernel_matrix(tuning_.kernel, nodes_, nodes_);
    for (double& value : root_.data()) value *= amplitude_;
    for (int i = 0; i < n; ++i) {
      root_(i, i) += nugget_ + kLeastNoise + square(data.slack[i]);
    }
    if (cholesky(root_)) break;
    if (!(nugget_ < amplitude_)) {
      throw std::runtime_error("The emulator's nodes are not finite.");
    }
  }

  trend_ = solve_rows(trend_terms(f).transposed(), root_);
  Matrix errors = solve_rows(data.y.transposed(), root_);
  Matrix curvature = multiply_transposed(trend_, trend_);
  for (int j = 0; j < curvature.rows(); ++j) curvature(j, j) *= 1.0 + 1e-12;
  trend_root_ = safe_root(curvature);
  const Matrix half =
      solve_rows(multiply_transposed(errors, trend_), trend_root_);
  slopes_ = multiply_transposed(inverse_root(trend_root_), half);
  errors.data() = add_scaled(errors.data(), -1.0,
                             multiply(slopes_.transposed(), trend_).data());
  weights_ = Matrix(n, data.y.cols());
  for (int k = 0; k < data.y.cols(); ++k) {
    const Vector own = scaled(solve_upper(root_, errors.row(k)), amplitude_);
    std::copy(own.begin(), own.end(), weights_.col(k));
  }
  cost_ = 0.5 * dot(errors.data(), errors.data()) + log_determinant(root_) +
          log_determinant(trend_root_);
}

Matrix Process::trend_terms(const Matrix& f) const {
  return side_by_side(Matrix(f.rows(), 1, 1.0), frame_.whiten(f));
}

Vector Process::squared_distances(const Matrix& u) const {
  return row_squares(frame_.whiten(features(tuning_.axes, u)));
}

Matrix Process::kernel_axes(const Matrix& f) const {
  return multiply(shift_rows(f, -1.0, frame_.centre), metric_);
}

Matrix Process::predict(const Matrix& u) const {
  constexpr int kBlock = 96;  // Its kernel matrix then stays in the cache.
  const Matrix f = features(tuning_.axes, u);
  const Matrix z = kernel_axes(f);
  Matrix out = multiply(trend_terms(f), slopes_);
  for (int begin = 0; begin < u.rows(); begin += kBlock) {
    const int end = std::min(begin + kBlock, u.rows());
    const Matrix near =
        kernel_matrix(tuning_.kernel, z.slice(begin, end), nodes_);
    gemm(end - begin, out.cols(), near.cols(), 1.0, near.col(0), near.rows(),
         {weights_.col(0), 1, weights_.rows()}, out.col(0) + begin, out.rows());
  }
  return out;
}

// Of the nodes' errors about the trend.
Matrix Process::precision() const {
  Matrix out = cholesky_inverse(root_);
  const Matrix own = solve_rows(trend_.transposed(), trend_root_);
  Matrix pulled(own.rows(), own.cols());
  for (int k = 0; k < own.cols(); ++k) {
    const Vector column = solve_upper(root_, own.column(k));
    std::copy(column.begin(), column.end(), pulled.col(k));
  }
  gemm(out.rows(), out.cols(), pulled.cols(), -1.0, pulled.col(0),
       pulled.rows(), {pulled.col(0), pulled.rows(), 1}, out.col(0),
       out.rows());
  return out;
}

Matrix Process::left_out_errors() const {
  const Matrix all = precision();
  Vector factors(all.rows());
  for (int i = 0; i < all.rows(); ++i) {
    factors[i] = 1.0 / (amplitude_ * std::max(all(i, i), 1e-100));
  }
  return scale_rows(weights_, factors);
}

std::pair<Matrix, Matrix> Process::covariance_parts(const Matrix& u) const {
  const Matrix f = features(tuning_.axes, u);
  Matrix near = kernel_matrix(tuning_.kernel, kernel_axes(f), nodes_);
  for (double& value : near.data()) value *= amplitude_;
  near = solve_rows(std::move(near), root_);
  Matrix left = trend_terms(f);
  left.data() =
      add_scaled(left.data(), -1.0, multiply_transposed(near, trend_).data());
  return {std::move(near), solve_rows(std::move(left), trend_root_)};
}

Vector Process::variance(const Matrix& u) const {
  const auto [explained, added] = covariance_parts(u);
  Vector out = add_scaled(row_squares(added), -1.0, row_squares(explained));
  for (double& value : out) value = std::max(value + amplitude_, 0.0) + nugget_;
  return out;
}

// The pivots of a Cholesky factor of the rows' covariance.
Indices Process::least_certain(const Matrix& u, int n) const {
  const auto [explained, added] = covariance_parts(u);
  const Matrix z = kernel_axes(features(tuning_.axes, u));
  Vector left = add_scaled(row_squares(added), -1.0, row_squares(explained));
  for (double& value : left) value += amplitude_;
  Matrix factor(u.rows(), std::min(n, u.rows()));
  Indices out;
  for (int k = 0; k < factor.cols(); ++k) {
    const int at = which_max(left);
    Vector column =
        scaled(kernel_matrix(tuning_.kernel, z, z.slice(at, at + 1)).data(),
               amplitude_);
    column = add_scaled(column, -1.0, multiply(explained, explained.row(at)));
    column = add_scaled(column, 1.0, multiply(added, added.row(at)));
    column = add_scaled(column, -1.0, multiply(factor, factor.row(at)));
    const double size = std::sqrt(std::max(left[at], 0.0) + nugget_);
    for (int i = 0; i < u.rows(); ++i) {
      factor(i, k) = column[i] / size;
      left[i] -= square(factor(i, k));
    }
    left[at] = -kInf;
    out.push_back(at);
  }
  return out;
}

// The restricted likelihood of a tuning, under weak priors that hold the
// lengths together, and the shears at zero, until the nodes can part them.
class Tuner {
 public:
  Tuner(const Training& data, const Executor& executor)
      : data_(data), executor_(executor) {}

  // The best amplitude for the other settings goes into them, roughly.
  double cost(Tuning& tuning) const {
    double best = kInf;
    Tuning tried = tuning;
    for (int step = 0; step < 2; ++step) {
      executor_.check_interrupt();
      const Process process(data_, tried);
      if (process.cost_ < best) tuning = tried;
      best = std::min(best, process.cost_);
      const double change = std::log(amplitude_factor(process));
      if (!(std::abs(change) > 0.3)) break;
      tried.theta[0] += std::clamp(change, -kMostChange, kMostChange);
    }
    return best;
  }

  double cost(const Tuning& tuning, Vector& gradient) const {
    executor_.check_interrupt();
    const Vector& theta = tuning.theta;
    if (std::abs(theta[0]) > kMostLog || theta[1] > 0.0) return kInf;
    const Process process(data_, tuning);
    const int n = data_.u.rows();
    // Twice the derivative by each element of the covariance.
    Matrix pull = process.precision();
    gemm(n, n, process.weights_.cols(), -1.0 / square(process.amplitude_),
         process.weights_.col(0), n, {process.weights_.col(0), n, 1},
         pull.col(0), n);
    double trace = 0.0;
    for (int i = 0; i < n; ++i) trace += pull(i, i);
    Matrix slope;
    const Matrix kernel =
        kernel_matrix(tuning.kernel, process.nodes_, process.nodes_, &slope);
    gradient[0] = 0.5 * (process.amplitude_ * dot(pull.data(), kernel.data()) +
                         process.nugget_ * trace);
    gradient[1] = 0.5 * process.amplitude_ * std::exp(theta[1]) * trace;

    for (int i = 0; i < n * n; ++i) pull.data()[i] *= slope.data()[i];
    Matrix by_node = scale_rows(process.nodes_, multiply(pull, Vector(n, 1.0)));
    by_node.data() =
        add_scaled(by_node.data(), -1.0, multiply(pull, process.nodes_).data());
    const Matrix centred =
        shift_rows(features(tuning.axes, data_.u), -1.0, process.frame_.centre);
    const Matrix by_metric = multiply(centred.transposed(), by_node);
    const int m = by_metric.rows();
    const bool sheared = length(theta) > kFirstLength + m;
    const auto lengths = theta.begin() + kFirstLength;
    const double mean = std::accumulate(lengths, lengths + m, 0.0) / m;
    double penalty = 0.5 * square(mean / kLengthsSd / 2.0);
    for (int j = 0; j < m; ++j) {
      const double apart = (lengths[j] - mean) / kLengthsSd;
      penalty += 0.5 * square(apart);
      gradient[kFirstLength + j] =
          2.0 * process.amplitude_ *
              dot(by_metric.row(j), process.metric_.row(j)) +
          (apart + mean / (4.0 * kLengthsSd * m)) / kLengthsSd;
      for (int k = 0; k < m && sheared; ++k) {
        const int at = kFirstLength + m + k * m + j;
        penalty += 0.5 * square(theta[at] / kShearSd);
        gradient[at] = theta[at] / square(kShearSd) +
                       (j == k ? 0.0
                               : 2.0 * process.amplitude_ * by_metric(j, k) *
                                     std::exp(lengths[j]));
      }
    }
    return process.cost_ + penalty;
  }

 private:
  static constexpr double kLengthsSd = 2.0;
  static constexpr double kShearSd = 0.5;
  static constexpr double kMostChange = 10.0;
  static constexpr double kMostLog = 100.0;

  // What the amplitude should be multiplied by, were no node slack.
  double amplitude_factor(const Process& process) const {
    const Matrix fitted = multiply(
        kernel_matrix(process.tuning_.kernel, process.nodes_, process.nodes_),
        process.weights_);
    const double signal = dot(fitted.data(), process.weights_.data());
    int firm = 0;
    for (const double own : data_.slack) firm += own == 0.0 ? 1 : 0;
    const double degrees =
        0.5 * (firm + data_.u.rows()) - process.slopes_.rows();
    return std::max(signal / process.amplitude_, 1e-300) /
           std::max(degrees, 1.0);
  }

  const Training& data_;
  const Executor& executor_;
};

namespace {

// The tuning with some axes in or out of their logs, and as long as before.
Tuning toggled(const Training& data, Tuning tuning, const Indices& axes) {
  const Vector firm = firmness(data.slack);
  const auto spread = [&] {
    return weighted_moments(features(tuning.axes, data.u), firm).covariance;
  };
  const Matrix before = spread();
  for (const int j : axes) tuning.axes[j].logged = !tuning.axes[j].logged;
  const Matrix after = spread();
  for (int k = 0; k < before.rows(); ++k) {
    tuning.theta[kFirstLength + k] +=
        0.5 * std::log((before(k, k) + 1e-300) / (after(k, k) + 1e-300));
  }
  return tuning;
}

}  // namespace

Tuning first_tuning(const Training& data, const Axes& axes) {
  const Vector firm = firmness(data.slack);
  const Matrix spread =
      weighted_moments(features(axes, data.u), firm).covariance;
  const Matrix outputs = weighted_moments(data.y, firm).covariance;
  double variance = kLeastNoise;
  for (int k = 0; k < outputs.rows(); ++k) variance += outputs(k, k);
  Vector theta = {std::log(variance), -16.0};
  for (int j = 0; j < spread.rows(); ++j) {
    theta.push_back(-0.5 * std::log(spread.rows() * (spread(j, j) + 1e-4)));
  }
  return {axes, Kernel::kMatern52, theta};
}

Tuning tune(const Training& data, Tuning start, int steps,
            const Executor& executor) {
  // Shears enter with this many nodes for each feature.
  constexpr int kForShears = 15;
  constexpr double kLeastGain = 0.5;
  const int m = n_features(start.axes);
  const Tuner tuner(data, executor);
  Tuning best = std::move(start);
  if (best.theta.empty()) best = first_tuning(data, best.axes);
  if (data.u.rows() < m + 4) return best;
  if (data.u.rows() >= kForShears * m && m > 1 && enabled("kernel_shears")) {
    best.theta.resize(kFirstLength + m + m * m);
  }

  double least = tuner.cost(best);
  const auto offer = [&](Tuning other) {
    const double cost = tuner.cost(other);
    if (!(cost < least - kLeastGain)) return;
    least = cost;
    best = std::move(other);
  };
  const Indices free = which(data.u.cols(), [&](int j) {
    return best.axes[j].has_log() && enabled("kernel_logs");
  });
  if (length(free) > 1) offer(toggled(data, best, free));
  for (const int j : free) offer(toggled(data, best, {j}));
  Tuning other = best;
  const bool smooth = best.kernel == Kernel::kGaussian;
  other.kernel = smooth ? Kernel::kMatern52 : Kernel::kGaussian;
  for (int j = 0; j < m; ++j)
    other.theta[kFirstLength + j] += smooth ? -0.5 : 0.5;
  offer(other);

  // The amplitude and the nugget have further to go than the lengths.
  Vector units(best.theta.size(), 1.0);
  units[0] = 2.0;
  units[1] = 6.0;
  std::fill(units.begin() + kFirstLength + m, units.end(), 0.5);
  const auto theta_at = [&](const Vector& x) {
    Vector theta = best.theta;
    for (int i = 0; i < length(x); ++i) theta[i] += units[i] * x[i];
    return theta;
  };
  const Objective objective = [&](const Vector& x, Vector& gradient) {
    const double cost =
        tuner.cost({best.axes, best.kernel, theta_at(x)}, gradient);
    for (int i = 0; i < length(x); ++i) gradient[i] *= units[i];
    return cost;
  };
  best.theta =
      theta_at(minimise(objective, Vector(units.size()), steps, 0.1).x);
  // A nugget that has sunk out of sight could never come back.
  best.theta[1] = std::max(best.theta[1], std::log(kLeastNugget));
  return best;
}

}  // namespace radisr::calibrate
