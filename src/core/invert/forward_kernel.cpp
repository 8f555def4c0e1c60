#include <cmath>

#include "../numerics/linalg.h"
#include "../numerics/optimise.h"
#include "forward.h"

namespace radisr::invert {

namespace {

constexpr double kPlane = 4.0;  // The plane's variance, against the kernel's.
constexpr double kLeastNugget = 1e-12;

// The log of the mean length of the leave-one-out errors.
double loss(const ForwardKernel& kernel, const Matrix& x,
            const Matrix& scores) {
  Matrix root = kernel.among(x);
  if (!cholesky(root)) return kInf;
  const Matrix precision = cholesky_inverse(root);
  const Vector squares = row_squares(multiply(precision, scores));
  double total = 0.0;
  for (int i = 0; i < x.rows(); ++i)
    total += std::sqrt(squares[i]) / precision(i, i);
  // The prior decides where the data cannot, and keeps the model linear if it
  // is.
  double prior = 0.0;
  for (int j = 0; j < 2 * x.cols(); ++j) prior += square(kernel.theta[j]);
  return std::log(total / x.rows() +
                  1e-9 * std::sqrt(max_of(row_squares(scores))) + 1e-300) +
         0.2 * prior / x.rows();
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

Matrix ForwardKernel::covariance(Matrix left, Matrix right) const {
  const int d = length(bounded);
  Vector lengths(d);
  for (int j = 0; j < d; ++j) lengths[j] = std::exp(theta[j]) / std::sqrt(d);

  const Matrix metric = Matrix::diagonal(lengths);
  Matrix out =
      kernel_matrix(kernel, multiply(left, metric), multiply(right, metric));
  const auto with_ones = [](Matrix u) {
    u.data().insert(u.data().end(), u.rows(), 1.0);
    return Matrix(u.rows(), u.cols() + 1, std::move(u.data()));
  };
  left = with_ones(std::move(left));
  right = with_ones(std::move(right));
  gemm(left.rows(), right.rows(), d + 1, kPlane / (d + 1), left.col(0),
       left.rows(), {right.col(0), right.rows(), 1}, out.col(0), left.rows());
  return out;
}

Matrix ForwardKernel::among(const Matrix& x) const {
  Matrix out = between(x, x);
  const double nugget = kLeastNugget + std::exp(3.0 * theta.back() - 25.0);
  for (int i = 0; i < x.rows(); ++i) out(i, i) *= 1.0 + nugget;
  return out;
}

void ForwardKernel::tune(const Matrix& x, const Matrix& scores,
                         const Record& settings, const Executor& executor) {
  const std::string& wanted = settings["kernel"].text();
  const ForwardKernel start = *this;
  double least = kInf;
  for (const Kernel kind : {Kernel::kMatern52, Kernel::kGaussian}) {
    if (wanted != "auto" &&
        (wanted == "gaussian") != (kind == Kernel::kGaussian))
      continue;
    const auto at = [&](const Vector& values) {
      return loss({kind, bounded, values}, x, scores);
    };
    Vector from = start.theta;
    if (!(at(from) < at(Vector(from.size())))) from.assign(from.size(), 0.0);
    const Minimum best = minimise(
        [&](const Vector& values, Vector& gradient) {
          constexpr double kStep =
              0.01;  // Wide, as rounding roughens the loss.
          const double value = at(values);
          executor.run(length(values), [&](int j) {
            Vector moved = values;
            moved[j] += kStep;
            const double slope = (at(moved) - value) / kStep;
            gradient[j] = std::isfinite(slope) ? slope : 0.0;
          });
          return value;
        },
        from, 20, 0.01);
    // The Gaussian must win clearly, since it takes local corrections less
    // well.
    if (best.value < least - 0.3) {
      least = best.value;
      *this = {kind, bounded, best.x};
    }
  }
}

}  // namespace radisr::invert
