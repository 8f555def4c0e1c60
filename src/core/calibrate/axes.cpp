#include "axes.h"

#include "../kernels/simd.h"
#include "../numerics/random.h"

namespace radisr::calibrate {

namespace {

// In logs, or in standard deviations of a prior.
constexpr double kLongWay = 3.0;
// Beyond this normal quantile, a value rounds to its bound.
constexpr double kMostScore = 7.5;

// A logged axis runs from its end that is nearer the pole. These are the
// direction, the distance of that end, and the log that makes one unit.
struct Log {
  explicit Log(double pole)
      : sign(pole <= 0.0 ? 1.0 : -1.0),
        near(pole <= 0.0 ? -pole : pole - 1.0),
        span(std::log1p(1.0 / near)),
        unit(std::min(span, kLongWay)) {}

  double sign, near, span, unit;
};

// The ends before any probit.
double start_of(const Axis& axis) {
  return axis.periodic ? axis.centre - 0.5 : 0.0;
}

double length_of(const Axis& axis) {
  if (!axis.logged) return 1.0;
  const Log log(axis.pole);
  return log.span / log.unit;
}

}  // namespace

double Axis::lower() const {
  if (probit) return -kMostScore;
  return bounded ? start_of(*this) : -Domain::kFar;
}

double Axis::upper() const {
  if (probit) return kMostScore;
  return bounded ? start_of(*this) + length_of(*this) : Domain::kFar;
}

void Axis::to(double* x, int n) const {
  if (scored) {
    if (!probit) std::transform(x, x + n, x, normal_below);
    return;
  }
  if (periodic) {
    for (int i = 0; i < n; ++i) x[i] -= std::round(x[i] - centre);
  } else if (logged) {
    const Log log(pole);
    for (int i = 0; i < n; ++i) {
      const double along = std::max(log.sign > 0.0 ? x[i] : 1.0 - x[i], 0.0);
      x[i] = std::log1p(along / log.near) / log.unit;
    }
  } else if (!bounded) {
    for (int i = 0; i < n; ++i) x[i] /= unit;
  }
  if (!probit) return;
  const double start = start_of(*this);
  const double size = length_of(*this);
  for (int i = 0; i < n; ++i) {
    x[i] = normal_quantile(std::clamp((x[i] - start) / size, 1e-12, 1 - 1e-12));
  }
}

void Axis::from(double* x, int n, double* log_jacobian) const {
  if (scored) {
    for (int i = 0; i < n && !probit; ++i) {
      // One step of Newton's method gives differences the digits that they
      // need.
      const double p = std::clamp(x[i], 1e-15, 1.0 - 1e-15);
      const double z = normal_quantile(p);
      const double log_slope = 0.5 * (square(z) + std::log(2.0 * kPi));
      x[i] = z + (p - normal_below(z)) * std::exp(log_slope);
      log_jacobian[i] += 0.5 * (square(x[i]) + std::log(2.0 * kPi));
    }
    return;
  }
  double constant = 0.0;
  if (probit) {
    const double start = start_of(*this);
    const double size = length_of(*this);
    constant += std::log(size / std::sqrt(2.0 * kPi));
    for (int i = 0; i < n; ++i) {
      log_jacobian[i] -= 0.5 * square(x[i]);
      x[i] = start + size * normal_below(x[i]);
    }
  }
  if (periodic) {
    for (int i = 0; i < n; ++i) x[i] -= std::floor(x[i]);
  } else if (logged) {
    const Log log(pole);
    constant += std::log(log.near * log.unit);
    for (int i = 0; i < n; ++i) {
      log_jacobian[i] += log.unit * x[i];
      const double along = log.near * std::expm1(log.unit * x[i]);
      x[i] = log.sign > 0.0 ? along : 1.0 - along;
    }
  } else if (!bounded) {
    constant += std::log(unit);
    for (int i = 0; i < n; ++i) x[i] *= unit;
  }
  for (int i = 0; i < n; ++i) {
    log_jacobian[i] += constant;
    if (bounded) x[i] = std::clamp(x[i], 0.0, 1.0);
  }
}

Axes log_axes(const Domain& domain, const Vector& middle, const Indices& scored,
              double floor) {
  Axes axes(domain.size());
  for (int j = 0; j < domain.size(); ++j) {
    Axis& axis = axes[j];
    axis.scored = scored[j] != 0;
    axis.bounded = domain.bounded[j] != 0 || axis.scored;
    axis.periodic = domain.periodic[j] != 0;
    if (domain.open_log(j)) {
      axis.unit = kLongWay / std::max(domain.scale[j], 1.0);
    } else if (!axis.bounded) {
      axis.unit = kLongWay;
    }
    if (!domain.walled(j)) continue;
    const double zero = domain.origin(j);
    if (zero <= 0.0) {
      axis.pole = std::min(zero, -floor * middle[j]);
    } else if (zero >= 1.0) {
      axis.pole = std::max(zero, 1.0 + floor * (1.0 - middle[j]));
    }
    axis.logged = axis.has_log();
  }
  return axes;
}

Matrix to_axes(const Axes& axes, Matrix u) {
  for (int j = 0; j < u.cols(); ++j) axes[j].to(u.col(j), u.rows());
  return u;
}

Matrix from_axes(const Axes& axes, Matrix v, Vector* log_jacobian) {
  Vector total(v.rows());
  for (int j = 0; j < v.cols(); ++j) {
    axes[j].from(v.col(j), v.rows(), total.data());
  }
  if (log_jacobian != nullptr) *log_jacobian = std::move(total);
  return v;
}

Vector to_axes(const Axes& axes, const Vector& u) {
  return to_axes(axes, one_row(u)).data();
}

Vector from_axes(const Axes& axes, const Vector& v) {
  return from_axes(axes, one_row(v)).data();
}

Indices rows_inside(const Axes& axes, const Matrix& v) {
  std::vector<char> inside(v.rows(), 1);
  for (int j = 0; j < v.cols(); ++j) {
    const double lower = axes[j].lower();
    const double upper = axes[j].upper();
    for (int i = 0; i < v.rows(); ++i) {
      if (!(v(i, j) > lower && v(i, j) < upper)) inside[i] = 0;
    }
  }
  return which(v.rows(), [&](int i) { return inside[i] != 0; });
}

Vector gap_between(const Axes& axes, const Vector& from, Vector to) {
  for (int j = 0; j < length(to); ++j) {
    to[j] -= from[j];
    if (axes[j].periodic) to[j] = std::remainder(to[j], 1.0);
  }
  return to;
}

Axes cut_at_gaps(Axes axes, const Matrix& u) {
  for (int j = 0; j < u.cols() && u.rows() > 0; ++j) {
    if (!axes[j].periodic) continue;
    Vector x = u.column(j);
    std::sort(x.begin(), x.end());
    x.push_back(x[0] + 1.0);
    double widest = -1.0;
    for (int i = 1; i < length(x); ++i) {
      if (x[i] - x[i - 1] <= widest) continue;
      widest = x[i] - x[i - 1];
      axes[j].centre = 0.5 * (x[i] + x[i - 1]) - 0.5;
    }
  }
  return axes;
}

}  // namespace radisr::calibrate
