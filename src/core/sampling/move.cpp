// The moves of a chart, their inverses and their derivatives.
#include "chart.h"

namespace radisr::sampling {

namespace {

// Lower powers send draws to absurd values, and higher ones cut tails short.
constexpr double kLeastPower = 0.3;
constexpr double kMostPower = 1.7;
// Keeps a far point's numbers finite.
constexpr double kMostExponent = 200.0;
// Below this, a log is a straight line to working precision.
constexpr double kStraight = 1e-9;
constexpr double kSeries = 1e-5;  // Where a derivative's exact form cancels.
constexpr double kTiny = 1e-300;

double bounded_exp(double x) {
  return std::exp(std::clamp(x, -kMostExponent, kMostExponent));
}

// u = s (exp(p w) - exp(-q w)) / (p + q), where t = s sinh(w).
struct Tails {
  double p, q, s, w, cosh, up, down;

  Tails(const Move& move, double t)
      : p(move.theta[0]),
        q(move.theta[1]),
        s(move.limits[0]),
        w(std::asinh(t / s)),
        cosh(std::sqrt(1.0 + square(t / s))),
        up(bounded_exp(p * w)),
        down(bounded_exp(-q * w)) {}

  double value() const { return s * (up - down) / (p + q); }
  double pull() const { return p * up + q * down; }
  double slope() const { return pull() / ((p + q) * cosh); }
};

double undo_tails(const Move& move, double u) {
  constexpr int kMostSteps = 40;
  constexpr double kSettled = 1e-8;  // The next error is its square.
  const double p = move.theta[0];
  const double q = move.theta[1];
  const double target = u * (p + q) / move.limits[0];
  double w = std::asinh(0.5 * target) / (u > 0.0 ? p : q);
  for (int step = 0; step < kMostSteps; ++step) {
    const double up = bounded_exp(p * w);
    const double down = bounded_exp(-q * w);
    const double change = (up - down - target) / (p * up + q * down);
    w -= std::clamp(change, -1.0, 1.0);
    if (!(std::abs(change) > kSettled)) break;
  }
  return move.limits[0] * std::sinh(w);
}

double log_slope_of(double kappa, double t) {
  return kappa * t > -1.0 ? std::log1p(kappa * t) : std::log(kTiny);
}

double log_of(double kappa, double t) {
  return std::abs(kappa) < kStraight ? t : log_slope_of(kappa, t) / kappa;
}

double exp_of(double kappa, double t) {
  return std::abs(kappa) < kStraight
             ? t
             : std::expm1(std::min(kappa * t, kMostExponent)) / kappa;
}

}  // namespace

Vector Move::driver(const Matrix& v, int skip) const {
  Vector out(v.rows(), 1.0);
  for (int k = 0; k < length(by); ++k) {
    const double* column = v.col(by[k]);
    const double limit = limits[k];
    for (int i = 0; i < v.rows(); ++i) {
      out[i] *= k == skip ? static_cast<double>(std::abs(column[i]) < limit)
                          : std::clamp(column[i], -limit, limit);
    }
  }
  return out;
}

void Move::forward(Matrix& v, Vector& log_jacobian) const {
  const int n = v.rows();
  if (kind == kLog) {
    for (int i = 0; i < n; ++i) {
      log_jacobian[i] -= log_slope_of(theta[0], v(i, axis));
      v(i, axis) = log_of(theta[0], v(i, axis));
    }
  } else if (kind == kExp) {
    for (int i = 0; i < n; ++i) {
      log_jacobian[i] += theta[0] * v(i, axis);
      v(i, axis) = exp_of(theta[0], v(i, axis));
    }
  } else if (shears()) {
    const Vector shift = driver(v);
    for (int i = 0; i < n; ++i) v(i, axis) -= theta[0] * shift[i];
  } else if (kind == kScale) {
    const Vector logs = scaled(driver(v), -theta[0]);
    for (int i = 0; i < n; ++i) {
      const double factor = std::exp(logs[i]);
      for (int j = 0; j < v.cols(); ++j) {
        if (!scales(j)) continue;
        v(i, j) *= factor;
        log_jacobian[i] += logs[i];
      }
    }
  } else {
    for (int i = 0; i < n; ++i) {
      const Tails at(*this, v(i, axis));
      v(i, axis) = at.value();
      log_jacobian[i] += std::log(at.slope());
    }
  }
}

void Move::back(Matrix& v) const {
  if (shears() || kind == kScale) {
    Move inverse = *this;
    inverse.theta[0] = -theta[0];
    Vector unused(v.rows());
    inverse.forward(v, unused);
    return;
  }
  for (int i = 0; i < v.rows(); ++i) {
    double& u = v(i, axis);
    if (kind == kLog) {
      u = exp_of(theta[0], u);
    } else if (kind == kExp) {
      u = theta[0] * u > -1.0 ? log_of(theta[0], u) : kNaN;
    } else {
      u = undo_tails(*this, u);
    }
  }
}

std::vector<Vector> Move::by_theta(const Matrix& v,
                                   const Matrix& adjoint) const {
  const int n = v.rows();
  std::vector<Vector> out(theta.size(), driver(v));
  for (int i = 0; i < n; ++i) {
    if (shears()) {
      out[0][i] *= -adjoint(i, axis);
    } else if (kind == kScale) {
      const double factor = std::exp(-theta[0] * out[0][i]);
      double total = 0.0;
      for (int j = 0; j < v.cols(); ++j) {
        if (scales(j)) total += adjoint(i, j) * v(i, j) * factor + 1.0;
      }
      out[0][i] *= -total;
    } else if (kind == kExp) {
      const double t = v(i, axis);
      const double u = exp_of(theta[0], t);
      const double moved = std::abs(theta[0] * t) < kSeries
                               ? 0.5 * t * t
                               : (t * (1.0 + theta[0] * u) - u) / theta[0];
      out[0][i] = adjoint(i, axis) * moved + t;
    } else if (kind == kLog) {
      const double t = v(i, axis);
      const double ratio = t / std::max(1.0 + theta[0] * t, Domain::kMargin);
      const double moved = std::abs(theta[0] * t) < kSeries
                               ? -0.5 * t * t
                               : (ratio - log_of(theta[0], t)) / theta[0];
      out[0][i] = adjoint(i, axis) * moved - ratio;
    } else {
      const Tails at(*this, v(i, axis));
      const double share = 1.0 / (at.p + at.q);
      const double g = adjoint(i, axis) * share;
      out[0][i] = g * (at.s * at.w * at.up - at.value()) - share +
                  at.up * (1.0 + at.p * at.w) / at.pull();
      out[1][i] = g * (at.s * at.w * at.down - at.value()) - share +
                  at.down * (1.0 - at.q * at.w) / at.pull();
    }
  }
  return out;
}

void Move::pull_back(const Matrix& v, Matrix& adjoint) const {
  const int n = v.rows();
  if (shears()) {
    for (int k = 0; k < length(by); ++k) {
      const Vector rest = driver(v, k);
      for (int i = 0; i < n; ++i) {
        adjoint(i, by[k]) -= adjoint(i, axis) * theta[0] * rest[i];
      }
    }
  } else if (kind == kScale) {
    const Vector drive = driver(v);
    const Vector active = driver(v, 0);
    for (int i = 0; i < n; ++i) {
      const double factor = std::exp(-theta[0] * drive[i]);
      for (int j = 0; j < v.cols(); ++j) {
        if (!scales(j)) continue;
        adjoint(i, j) *= factor;
        adjoint(i, by[0]) -=
            theta[0] * active[i] * (adjoint(i, j) * v(i, j) + 1.0);
      }
    }
  } else if (kind > kExp) {  // Nothing comes before those on their axis.
    for (int i = 0; i < n; ++i) {
      const Tails at(*this, v(i, axis));
      const double bend =
          (square(at.p) * at.up - square(at.q) * at.down) / at.pull() -
          v(i, axis) / (at.s * at.cosh);
      adjoint(i, axis) =
          adjoint(i, axis) * at.slope() + bend / (at.s * at.cosh);
    }
  }
}

void Move::keep_in_range() {
  // A scale of more than exp(this) over the data is no funnel.
  constexpr double kMostLogScale = 15.0;
  for (double& value : theta) {
    if (kind <= kExp) {
      value = std::clamp(value, limits[0], limits[1]);
    } else if (kind == kScale) {
      const double most = kMostLogScale / limits[0];
      value = std::clamp(value, -most, most);
    } else if (!shears()) {
      value = std::clamp(value, kLeastPower, kMostPower);
    }
  }
}

}  // namespace radisr::sampling
