#include <cmath>

#include "../numerics/linalg.h"
#include "../numerics/optimise.h"
#include "forward.h"

namespace radisr::invert {

namespace {

constexpr double kLeastNugget = 1e-12;

double free_nugget(const Vector& theta) {
  return std::exp(3.0 * theta.back() - 25.0);
}

// The gradient by theta of a function whose gradient by the covariance among x
// is the symmetric `by_entry`.
Vector chain(const ForwardKernel& kernel, const Matrix& x,
             const Matrix& covariance, const Matrix& by_entry) {
  constexpr double kStep = 1e-4;
  const int n = x.rows();
  const int d = x.cols();
  const Matrix stretched = kernel.stretched(x);
  const Matrix points = kernel.in_lengths(stretched);
  const Matrix lengths = kernel.in_lengths(Matrix(1, d, 1.0));
  Matrix slope;
  kernel_matrix(kernel.kernel, points, points, &slope);
  for (int i = 0; i < length(slope.data()); ++i)
    slope.data()[i] *= by_entry.data()[i];
  const Matrix pull = multiply(slope, ForwardKernel::with_ones(points));
  const Matrix plane = multiply(by_entry, stretched);
  ForwardKernel moved = kernel;
  for (int j = 0; j < d; ++j) moved.theta[d + j] += kStep;
  const Matrix ahead = moved.stretched(x);
  Vector out(kernel.theta.size());
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < d; ++j) {
      const double by_point = 4.0 * (pull(i, d) * points(i, j) - pull(i, j));
      out[j] += by_point * points(i, j);
      out[d + j] += (by_point * lengths(0, j) +
                     2.0 * ForwardKernel::kPlane / (d + 1) * plane(i, j)) *
                    (ahead(i, j) - stretched(i, j)) / kStep;
    }
    out.back() +=
        3.0 * free_nugget(kernel.theta) * by_entry(i, i) * covariance(i, i);
  }
  return out;
}

// The log of the mean length of the leave-one-out errors, and its gradient.
double loss(const ForwardKernel& kernel, const Matrix& x, const Matrix& scores,
            Vector* gradient = nullptr) {
  const int n = x.rows();
  const Matrix covariance = kernel.among(x);
  Matrix root = covariance;
  if (!cholesky(root)) return kInf;
  const Matrix precision = cholesky_inverse(root);
  const Matrix weights = multiply(precision, scores);
  const Vector squares = row_squares(weights);
  double total = 1e-9 * n * std::sqrt(max_of(row_squares(scores))) + 1e-300;
  for (int i = 0; i < n; ++i) total += std::sqrt(squares[i]) / precision(i, i);
  // The prior decides where the data cannot, and keeps the model linear if it
  // is.
  const double firmness = 0.2 / n;
  double value = std::log(total / n);
  for (int j = 0; j < 2 * x.cols(); ++j)
    value += firmness * square(kernel.theta[j]);
  if (gradient == nullptr) return value;

  Matrix directions = weights;
  Matrix shrunk = precision;
  for (int i = 0; i < n; ++i) {
    const double size = std::sqrt(squares[i]) + 1e-300;
    for (int j = 0; j < weights.cols(); ++j)
      directions(i, j) /= size * precision(i, i);
    for (int j = 0; j < n; ++j) shrunk(j, i) *= size / square(precision(i, i));
  }
  Matrix by_entry = multiply(shrunk, precision);
  const Matrix cross =
      multiply_transposed(multiply(precision, directions), weights);
  for (int j = 0; j < n; ++j) {
    for (int i = 0; i < n; ++i)
      by_entry(i, j) -= (cross(i, j) + cross(j, i)) / 2;
  }
  *gradient = scaled(chain(kernel, x, covariance, by_entry), 1.0 / total);
  for (int j = 0; j < 2 * x.cols(); ++j)
    (*gradient)[j] += 2.0 * firmness * kernel.theta[j];
  return std::isfinite(sum(*gradient)) ? value : kInf;
}

}  // namespace

// To about [-1, 1]. The stretch is log(1 + a x) / log(1 + a), for any a > -1.
Matrix ForwardKernel::stretched(const Matrix& x) const {
  const int d = length(bounded);
  Matrix out(x.rows(), d);
  for (int j = 0; j < d; ++j) {
    const double log_end = std::clamp(theta[d + j], -12.0, 12.0);
    const double a = std::expm1(log_end);
    for (int i = 0; i < x.rows(); ++i) {
      const double u = x(i, j);
      if (bounded[j] == 0) {
        out(i, j) = 0.4 * u;
      } else if (i > 0 && u == x(i - 1, j)) {
        out(i, j) = out(i - 1, j);
      } else {
        out(i, j) = 2.0 * (a == 0.0 ? u
                                    : std::log1p(a * std::clamp(u, 0.0, 1.0)) /
                                          log_end) -
                    1.0;
      }
    }
  }
  return out;
}

Matrix ForwardKernel::in_lengths(Matrix points) const {
  for (int j = 0; j < points.cols(); ++j) {
    const double factor = std::exp(theta[j]) / std::sqrt(points.cols());
    for (int i = 0; i < points.rows(); ++i) points(i, j) *= factor;
  }
  return points;
}

Matrix ForwardKernel::with_ones(Matrix points) {
  points.data().insert(points.data().end(), points.rows(), 1.0);
  return {points.rows(), points.cols() + 1, std::move(points.data())};
}

Matrix ForwardKernel::covariance(Matrix left, Matrix right) const {
  const int d = length(bounded);
  Matrix out = kernel_matrix(kernel, in_lengths(left), in_lengths(right));
  left = with_ones(std::move(left));
  right = with_ones(std::move(right));
  gemm(left.rows(), right.rows(), d + 1, kPlane / (d + 1), left.col(0),
       left.rows(), {right.col(0), right.rows(), 1}, out.col(0), left.rows());
  return out;
}

Matrix ForwardKernel::among(const Matrix& x) const {
  Matrix out = between(x, x);
  const double nugget = kLeastNugget + free_nugget(theta);
  for (int i = 0; i < x.rows(); ++i) out(i, i) *= 1.0 + nugget;
  return out;
}

void ForwardKernel::tune(const Matrix& x, const Matrix& scores,
                         const Record& settings, const Executor& executor) {
  const std::string& wanted = settings["kernel"].text();
  const std::array<Kernel, 2> kinds = {Kernel::kMatern52, Kernel::kGaussian};
  std::array<Minimum, 2> best = {{{{}, kInf}, {{}, kInf}}};
  executor.run(2, [&](int k) {
    if (wanted != "auto" && (wanted == "gaussian") != (k == 1)) return;
    const auto at = [&](const Vector& values, Vector* gradient) {
      return loss({kinds[k], bounded, values}, x, scores, gradient);
    };
    Vector from = theta;
    if (!(at(from, nullptr) < at(Vector(from.size()), nullptr)))
      from.assign(from.size(), 0.0);
    best[k] = minimise([&](const Vector& values,
                           Vector& gradient) { return at(values, &gradient); },
                       from, 40, 0.002);
  });
  // The Gaussian must win clearly, since it takes local corrections less well.
  const int k = best[1].value < best[0].value - 0.3 ? 1 : 0;
  if (best[k].value < kInf) *this = {kinds[k], bounded, best[k].x};
}

}  // namespace radisr::invert
