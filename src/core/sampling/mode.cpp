#include "mode.h"

namespace radisr {

namespace {

constexpr double kLongestStep = 0.25;  // As a share of an axis's width.
constexpr double kTowardsBound = 0.9;

Matrix damped(Matrix curvature, const Vector& x, double damping,
              const Domain& domain) {
  for (int j = 0; j < domain.size(); ++j) {
    curvature(j, j) += damping / square(domain.width(j, x[j]));
  }
  return curvature;
}

// The Newton step, with each axis that would leave the domain held short of it.
Vector bounded_step(const Quadratic& local, Matrix curvature,
                    const Domain& domain) {
  const int d = domain.size();
  Vector right = local.gradient;
  Vector step;
  std::vector<bool> held(d);
  for (int round = 0; round <= d; ++round) {
    step = cholesky_solve(safe_root(curvature), right);
    int worst = -1;
    double worst_share = 1.0;
    for (int j = 0; j < d; ++j) {
      const double bound = step[j] > 0.0 ? domain.upper(j) : domain.lower(j);
      const double share = kTowardsBound * (bound - local.x[j]) / step[j];
      if (!held[j] && step[j] != 0.0 && share < worst_share) {
        worst = j;
        worst_share = share;
      }
    }
    if (worst < 0) break;
    const double fixed = worst_share * step[worst];
    for (int j = 0; j < d; ++j) {
      right[j] -= curvature(j, worst) * fixed;
      curvature(j, worst) = curvature(worst, j) = 0.0;
    }
    curvature(worst, worst) = 1.0;
    right[worst] = fixed;
    held[worst] = true;
  }
  return step;
}

}  // namespace

double Quadratic::at(const Vector& point) const {
  const Vector s = add_scaled(point, -1.0, x);
  return value + dot(gradient, s) - 0.5 * dot(s, multiply(curvature, s));
}

Vector Quadratic::best_step(const Domain& domain) const {
  double pull = 0.0;
  for (int j = 0; j < domain.size(); ++j) {
    pull += std::abs(gradient[j]) * domain.width(j, x[j]);
  }
  Vector step;
  double damping = 1e-9 * pull;
  for (int attempt = 0; attempt < 30; ++attempt) {
    step = bounded_step(*this, damped(curvature, x, damping, domain), domain);
    double longest = 0.0;
    for (int j = 0; j < domain.size(); ++j) {
      longest = std::max(longest, std::abs(step[j]) / domain.width(j, x[j]));
    }
    if (longest <= kLongestStep) break;
    damping *= attempt < 4 ? 10.0 : 3.0;
  }
  return step;
}

Matrix Quadratic::spread(const Domain& domain) const {
  Matrix precision = curvature;
  for (int j = 0; j < domain.size(); ++j) {
    // A uniform has a precision of 12, and an exponential its slope squared.
    precision(j, j) +=
        domain.bounded[j] != 0
            ? 12.0
            : (domain.family[j] != 0 ? 0.05
                                     : 1e-12 / square(domain.width(j, x[j])));
    const double bound = gradient[j] > 0.0 ? domain.upper(j) : domain.lower(j);
    if (std::abs(gradient[j] * (bound - x[j])) < 1.0 &&
        precision(j, j) * square(bound - x[j]) < 1.0) {
      precision(j, j) += square(gradient[j]);
    }
  }
  return safe_root(cholesky_inverse(safe_root(precision)));
}

}  // namespace radisr
