#include "quadratic.h"

namespace radisr::search {

namespace {

// The longest step, in widths: on a bounded or a log axis, and on the line,
// whose scale may be quite unknown.
constexpr double kLongest = 0.35;
constexpr double kLongestOnLine = 30.0;
// A Newton step on the barrier goes at most this share of the way to a bound.
constexpr double kTowardsBound = 0.9;
constexpr int kMostNewtonSteps = 60;
constexpr double kSolved = 1e-6;

double longest(int j, const Vector& x, const Domain& domain) {
  const bool line = domain.bounded[j] == 0 && domain.family[j] == 0;
  return domain.width(j, x[j]) * (line ? kLongestOnLine : kLongest);
}

// A precision that keeps an axis with no barrier and no curvature finite.
double damping(int j, const Vector& x, const Domain& domain) {
  return domain.walled(j) ? 0.0 : 1.0 / square(longest(j, x, domain));
}

}  // namespace

double barrier(const Vector& x, const Domain& domain, int held) {
  double total = 0.0;
  for (int j = 0; j < domain.size(); ++j) {
    if (domain.walled(j) && j != held) total += std::log(x[j] * (1.0 - x[j]));
  }
  return total;
}

double Quadratic::rise(const Vector& step) const {
  return dot(gradient, step) - 0.5 * dot(step, multiply(curvature, step));
}

double Quadratic::gain(const Vector& step, const Domain& domain) const {
  return rise(step) + heat * (barrier(add_scaled(x, 1.0, step), domain, held) -
                              barrier(x, domain, held));
}

Vector Quadratic::slope(const Vector& step, const Domain& domain) const {
  Vector out = add_scaled(gradient, -1.0, multiply(curvature, step));
  for (int j = 0; j < domain.size(); ++j) {
    const double at = x[j] + step[j];
    out[j] += heat * (domain.walled(j) ? 1.0 / at - 1.0 / (1.0 - at)
                                       : -damping(j, x, domain) * step[j]);
  }
  if (held >= 0) out[held] = 0.0;
  return out;
}

Matrix Quadratic::precision_root(const Vector& step,
                                 const Domain& domain) const {
  Matrix precision = curvature;
  for (int j = 0; j < domain.size(); ++j) {
    const double at = x[j] + step[j];
    precision(j, j) +=
        heat * (domain.walled(j) ? 1.0 / square(at) + 1.0 / square(1.0 - at)
                                 : damping(j, x, domain));
  }
  return safe_root(precision);
}

double Quadratic::thinness(const Domain& domain) const {
  const Matrix root = precision_root(Vector(x.size()), domain);
  const Vector precisions = row_squares(root);
  const Vector variances = row_squares(inverse_root(root));
  double least = 1.0;
  for (int j = 0; j < length(x); ++j) {
    least = std::min(least, 1.0 / (precisions[j] * variances[j]));
  }
  return least;
}

Vector Quadratic::ridge(const Domain& domain) const {
  Vector to_middle(x.size());
  for (int j = 0; j < length(x); ++j) {
    if (domain.walled(j)) to_middle[j] = 0.5 - x[j];
  }
  const Matrix root =
      safe_root(cholesky_inverse(precision_root(to_middle, domain)));
  return sampling::Mode{x, value, root}.axes().column(length(x) - 1);
}

Vector Quadratic::best_step(const Domain& domain) const {
  Vector step(x.size());
  for (int k = 0; k < kMostNewtonSteps; ++k) {
    const Vector pull = slope(step, domain);
    const Vector move = cholesky_solve(precision_root(step, domain), pull);
    const double room = domain.room(add_scaled(x, 1.0, step), move);
    const Vector next =
        add_scaled(step, std::min(1.0, kTowardsBound * room), move);
    if (!domain.contains(add_scaled(x, 1.0, next))) break;
    step = next;
    if (dot(pull, move) < kSolved * heat) break;
  }
  double excess = 1.0;
  for (int j = 0; j < domain.size(); ++j) {
    excess = std::max(excess, std::abs(step[j]) / longest(j, x, domain));
  }
  return scaled(step, 1.0 / excess);
}

// The BFGS update, damped to stay positive definite.
void Quadratic::learn(const Vector& step, const Vector& next_gradient) {
  constexpr double kLeastKept = 0.1;
  Vector change = add_scaled(gradient, -1.0, next_gradient);
  gradient = next_gradient;
  Matrix b = curvature;
  const Vector expected = multiply(b, step);
  const double stiffness = dot(step, expected);
  double found = dot(step, change);
  if (!(stiffness > 0.0)) return;
  if (found < kLeastKept * stiffness) {
    const double share = (1.0 - kLeastKept) * stiffness / (stiffness - found);
    change = add_scaled(scaled(change, share), 1.0 - share, expected);
    found = kLeastKept * stiffness;
  }
  for (int j = 0; j < b.cols(); ++j) {
    for (int i = 0; i < b.rows(); ++i) {
      b(i, j) +=
          change[i] / found * change[j] - expected[i] / stiffness * expected[j];
    }
  }
  Matrix root = b;
  if (cholesky(root) && std::isfinite(sum(root.data()))) curvature = b;
}

}  // namespace radisr::search
