#include "climb.h"

#include "../numerics/linalg.h"

namespace radisr {

namespace {

constexpr int kMostSteps = 150;

}  // namespace

Climb::Climb(const Vector& x, double value, double noise, const Domain& domain)
    : noise_(noise) {
  local_ = {x, value, Vector(x.size()), Matrix()};
  Vector diagonal(x.size());
  for (int j = 0; j < length(x); ++j) {
    const double first = (rough() ? 0.03 : 1e-4) * domain.width(j, x[j]);
    diagonal[j] = 9.0 * resolution() / square(first);
  }
  local_.curvature = Matrix::diagonal(diagonal);
}

void Climb::resume(Quadratic local, const Domain& domain) {
  local_ = std::move(local);
  stalls_ = 0;
  plan_step(domain);
}

void Climb::jump(const Vector& x, double value) {
  local_.x = x;
  local_.value = value;
  phase_ = Phase::kCentral;
  step_.clear();
  stalls_ = 0;
}

// The least difference in the density that means anything.
double Climb::resolution() const {
  return std::max({noise_, 1e-13 * std::abs(local_.value), 1e-9});
}

Vector Climb::aim() const {
  return phase_ == Phase::kLine ? add_scaled(local_.x, 1.0, step_) : Vector();
}

double Climb::pace() const {
  constexpr int kSteps = 4;
  if (length(gains_) < kSteps) return kInf;
  return std::accumulate(gains_.end() - kSteps, gains_.end(), 0.0) / kSteps;
}

Vector Climb::along(double t, const Domain& domain) const {
  Vector x = local_.x;
  for (int j = 0; j < length(x); ++j) {
    const double reach = domain.width(j, x[j]);
    x[j] += std::clamp(t * step_[j],
                       std::max(0.99 * (domain.lower(j) - x[j]), -reach),
                       std::min(0.99 * (domain.upper(j) - x[j]), reach));
  }
  return domain.clamp(x);
}

Request Climb::ask(const Domain& domain) {
  const int d = domain.size();
  Request request;
  if (phase_ == Phase::kLine) {
    request.add(Matrix(1, d, along(lengths_.back(), domain)), kStep);
    return request;
  }
  const int sides = phase_ == Phase::kCentral ? 2 : 1;
  offsets_ = Matrix(d, sides);
  Matrix points(sides * d, d);
  for (int j = 0; j < d; ++j) {
    const double x = local_.x[j];
    const double above = domain.upper(j) - x;
    const double below = x - domain.lower(j);
    const double widen = sides == 2 && !rough() && !gains_.empty() ? 30.0 : 1.0;
    double h = 3.0 * widen * std::sqrt(resolution() / local_.curvature(j, j));
    h = std::clamp(h, 1e-14 * std::abs(x) + 1e-300, 0.2 * domain.width(j, x));
    if (above < below) h = -h;
    for (int side = 0; side < sides; ++side) {
      Vector point = local_.x;
      const bool fits = std::abs(h) < std::min(above, below);
      point[j] += side == 0 ? h : (fits ? -h : 2.0 * h);
      point = domain.clamp(point);
      offsets_(j, side) = point[j] - x;
      points.set_row(side * d + j, point);
    }
  }
  request.add(points, rough() ? kStep : kDifference);
  return request;
}

void Climb::tell(const Vector& values, const Domain& domain) {
  if (phase_ == Phase::kLine) {
    read_line(values[0], domain);
    return;
  }
  if (phase_ == Phase::kCentral) {
    read_central(values, domain);
  } else {
    read_forward(values);
  }
  if (done()) return;
  plan_step(domain);
}

void Climb::read_forward(const Vector& values) {
  Vector gradient(values.size(), 0.0);
  for (int j = 0; j < length(values); ++j) {
    const double h = offsets_(j, 0);
    const double slope = (values[j] - local_.value) / h;
    if (std::abs(slope) < 1e120) {
      gradient[j] = slope + 0.5 * h * local_.curvature(j, j);
    }
  }
  learn_curvature(gradient);
}

void Climb::read_central(const Vector& values, const Domain& domain) {
  const int d = domain.size();
  Vector gradient(d, 0.0);
  Vector wanted(d);
  for (int j = 0; j < d; ++j) {
    const double a = offsets_(j, 0);
    const double b = offsets_(j, 1);
    const double slope_a = (values[j] - local_.value) / a;
    const double slope_b = (values[d + j] - local_.value) / b;
    const bool has_a = std::abs(slope_a) < 1e120;
    const bool has_b = std::abs(slope_b) < 1e120;
    wanted[j] = local_.curvature(j, j);
    if (has_a && has_b && a != b) {
      const double bend = 2.0 * (slope_b - slope_a) / (a - b);
      gradient[j] = slope_a + 0.5 * a * bend;
      const double blur = 2.0 * resolution() / square(a);
      wanted[j] = std::max(std::abs(bend), std::min(blur, wanted[j] / 4.0));
    } else if (has_a || has_b) {
      // At an edge, only a slope that leads away from it is of use.
      if (values[has_a ? j : d + j] > local_.value) {
        gradient[j] = has_a ? slope_a : slope_b;
      }
      wanted[j] = std::min(wanted[j], 2.0 * resolution() / square(a));
    } else {
      wanted[j] *= 16.0;
    }
    const double least =
        0.1 * std::abs(gradient[j]) / domain.width(j, local_.x[j]);
    wanted[j] = std::clamp(std::max(wanted[j], least), 1e-250, 1e250);
  }
  learn_curvature(gradient);

  // Takes the measured diagonal, and keeps the correlations learnt so far.
  for (int j = 0; j < d; ++j) {
    wanted[j] = std::sqrt(wanted[j]) / std::sqrt(local_.curvature(j, j));
  }
  for (int j = 0; j < d; ++j) {
    for (int i = 0; i < d; ++i) local_.curvature(i, j) *= wanted[i] * wanted[j];
  }
}

// The BFGS update, damped to stay positive definite. Curvature tends to fall by
// orders of magnitude on the way up from a far tail, and BFGS is slow to forget
// too large a value, so the old matrix is first scaled down.
void Climb::learn_curvature(const Vector& gradient) {
  Vector change = add_scaled(local_.gradient, -1.0, gradient);
  local_.gradient = gradient;
  if (step_.empty()) return;
  Matrix b = local_.curvature;
  Vector expected = multiply(b, step_);
  double stiffness = dot(step_, expected);
  double found = dot(step_, change);
  if (!(stiffness > 4.0 * noise_)) return;
  const double shrink = std::sqrt(std::clamp(found / stiffness, 0.25, 1.0));
  b.data() = scaled(b.data(), shrink);
  expected = scaled(expected, shrink);
  stiffness *= shrink;
  if (found < 0.1 * stiffness) {
    const double share = 0.9 * stiffness / (stiffness - found);
    change = add_scaled(scaled(change, share), 1.0 - share, expected);
    found = 0.1 * stiffness;
  }
  for (int j = 0; j < b.cols(); ++j) {
    for (int i = 0; i < b.rows(); ++i) {
      b(i, j) +=
          change[i] / found * change[j] - expected[i] / stiffness * expected[j];
    }
  }
  Matrix root = b;
  if (cholesky(root)) local_.curvature = b;
}

void Climb::plan_step(const Domain& domain) {
  step_ = local_.best_step(domain);
  const double gain =
      local_.at(add_scaled(local_.x, 1.0, step_)) - local_.value;
  const double enough = 0.02 + 0.3 * domain.size() * noise_;
  const bool arrived =
      gain < enough &&
      (gains_.empty() || gains_.back() < 20.0 * enough || gain < 0.01 * enough);
  if (!(gain > 0.0) || arrived || length(gains_) >= kMostSteps) {
    phase_ = Phase::kDone;
    return;
  }
  phase_ = Phase::kLine;
  lengths_ = {1.0};
  heights_.clear();
}

void Climb::read_line(double value, const Domain& domain) {
  heights_.push_back(value);
  const int best = which_max(heights_);
  const double t = lengths_.back();
  const double slope = dot(local_.gradient, step_);
  const double gain = heights_[best] - local_.value;

  // The peak of the parabola through the start and the latest height.
  const double shortfall = slope * t - (value - local_.value);
  const double peak = shortfall > 0.0 ? 0.5 * slope * t * t / shortfall : kInf;
  const int tries = length(heights_);
  double next = 0.0;
  if (gain <= 0.0) {
    if (tries == (rough() ? 3 : 7)) {
      stall();
      return;
    }
    next = std::clamp(peak, (std::isfinite(value) ? 0.15 : 0.4) * t, 0.5 * t);
  } else if (best == tries - 1 && t >= 1.0 && tries < 6 && peak > 2.0 * t) {
    next = std::min(2.0 * peak, 3.0 * t);
    if (along(next, domain) == along(t, domain)) next = 0.0;
  }
  if (next > 0.0) {
    lengths_.push_back(next);
    return;
  }

  const Vector x = along(lengths_[best], domain);
  step_ = add_scaled(x, -1.0, local_.x);
  local_.x = x;
  local_.value = heights_[best];
  gains_.push_back(gain);
  phase_ = rough() ? Phase::kCentral : Phase::kForward;
  // Short steps into an edge of the support gain ever less.
  if (pace() < 0.01 + 0.1 * noise_) phase_ = Phase::kDone;
}

// No step gained. The slopes are measured again with care, and then as if the
// density were rough, before the climb gives up.
void Climb::stall() {
  const bool at_edge = !std::isfinite(heights_.back());
  ++stalls_;
  step_.clear();
  phase_ = stalls_ > 2 || at_edge ? Phase::kDone : Phase::kCentral;
  if (stalls_ == 2) noise_ = std::max(noise_, 0.03);
}

}  // namespace radisr
