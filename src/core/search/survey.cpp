#include "survey.h"

namespace radisr {

namespace {

constexpr double kNudge = 0.02;  // In standard deviations.
constexpr int kMostRestarts = 4;
constexpr int kMostRounds = 12;

}  // namespace

Request Ascent::ask(const Domain& domain) {
  if (phase_ == Phase::kClimb && climb_.done()) {
    phase_ = Phase::kCurvature;
    if (climb_.rough()) start_reach(domain);
  }
  if (phase_ == Phase::kClimb) return climb_.ask(domain);
  Request request;
  if (phase_ == Phase::kCurvature) {
    request.add(curvature_points(domain), kDifference);
  } else {
    request.add(reach_points(domain), kStep);
  }
  return request;
}

void Ascent::tell(const Vector& values, const Domain& domain) {
  if (phase_ == Phase::kClimb) {
    climb_.tell(values, domain);
  } else if (phase_ == Phase::kCurvature) {
    read_curvature(values, domain);
  } else {
    read_reach(values, domain);
  }
}

Mode Ascent::mode(const Domain& domain) const {
  if (!done()) return {climb_.local(), climb_.local().spread(domain)};
  const Matrix axes = multiply(axes_, Matrix::diagonal(factors_));
  return {climb_.local(), safe_root(multiply_transposed(axes, axes))};
}

// Both sides of each axis, each pair of axes, and the centre if it had to move
// away from a bound.
Matrix Ascent::curvature_points(const Domain& domain) {
  const int d = domain.size();
  axes_ = climb_.local().spread(domain);
  centre_ = climb_.local().x;
  for (int j = 0; j < d; ++j) {
    const Vector row = axes_.row(j);
    const double margin = 1.5 * kNudge * std::sqrt(dot(row, row));
    centre_[j] = std::min(std::max(centre_[j], domain.lower(j) + margin),
                          domain.upper(j) - margin);
  }
  std::vector<Vector> points;
  for (int j = 0; j < d; ++j) {
    const Vector ahead = add_scaled(centre_, kNudge, axes_.column(j));
    points.push_back(ahead);
    points.push_back(add_scaled(centre_, -kNudge, axes_.column(j)));
    for (int i = 0; i < j; ++i) {
      points.push_back(add_scaled(ahead, kNudge, axes_.column(i)));
    }
  }
  if (centre_ != climb_.local().x) points.push_back(centre_);
  for (Vector& point : points) point = domain.clamp(point);
  return Matrix::from_rows(points, d);
}

void Ascent::read_curvature(const Vector& values, const Domain& domain) {
  const int d = domain.size();
  const double before = climb_.local().value;
  const double middle = centre_ != climb_.local().x ? values.back() : before;
  const bool usable = std::all_of(values.begin(), values.end(), [&](double v) {
    return std::abs(v - before) < 1e3;
  });
  if (!usable) {
    start_reach(domain);
    return;
  }
  Vector ahead(d);
  Vector slope(d);
  Matrix bend(d, d);
  for (int j = 0, at = 0; j < d; ++j) {
    ahead[j] = values[at++];
    const double behind = values[at++];
    slope[j] = (ahead[j] - behind) / (2.0 * kNudge);
    bend(j, j) = (2.0 * middle - ahead[j] - behind) / square(kNudge);
    for (int i = 0; i < j; ++i) {
      bend(i, j) = bend(j, i) =
          (ahead[i] + ahead[j] - middle - values[at++]) / square(kNudge);
    }
  }

  // A direction that bends upwards is given a gentle fall instead.
  Spectrum spectrum = symmetric_eigen(bend);
  for (double& value : spectrum.values) {
    value = std::sqrt(std::max({value, -0.3 * value, 1e-6}));
  }
  const Matrix half =
      multiply(inverse_root(axes_),
               multiply(spectrum.vectors, Matrix::diagonal(spectrum.values)));
  Quadratic local{centre_, middle, solve_upper(axes_, slope),
                  multiply_transposed(half, half)};
  const Vector x = climb_.local().x;
  local.gradient =
      add_scaled(local.gradient, 1.0,
                 multiply(local.curvature, add_scaled(centre_, -1.0, x)));
  local.x = x;
  local.value = before;
  const double gain =
      local.at(add_scaled(x, 1.0, local.best_step(domain))) - before;
  climb_.resume(local, domain);
  if (gain > 0.5 && !climb_.done() && restarts_++ < kMostRestarts) {
    phase_ = Phase::kClimb;
  } else {
    start_reach(domain);
  }
}

void Ascent::start_reach(const Domain& domain) {
  const int d = domain.size();
  const Matrix root = climb_.local().spread(domain);
  // Principal axes after scaling, so that units do not choose them.
  Matrix standard = root;
  const Vector variance = row_squares(root);
  for (int j = 0; j < d; ++j) {
    for (int i = 0; i < d; ++i) standard(i, j) /= std::sqrt(variance[i]);
  }
  const Matrix gram = multiply(standard.transposed(), standard);
  axes_ = multiply(root, symmetric_eigen(gram).vectors);
  factors_.assign(d, 1.0);
  open_ = sequence(0, d);
  rounds_ = 0;
  phase_ = Phase::kReach;
}

// Two standard deviations each way, where a normal density has fallen by 2.
Matrix Ascent::reach_points(const Domain& domain) const {
  std::vector<Vector> points;
  for (const int j : open_) {
    for (const double side : {2.0, -2.0}) {
      points.push_back(domain.clamp(
          add_scaled(climb_.local().x, side * factors_[j], axes_.column(j))));
    }
  }
  return Matrix::from_rows(points, domain.size());
}

void Ascent::read_reach(const Vector& values, const Domain& domain) {
  const double top = climb_.local().value;
  const double blur = 3.0 * climb_.noise();
  const Matrix points = reach_points(domain);
  if (max_of(values) > top + 1.0 + blur && restarts_++ < kMostRestarts) {
    climb_.jump(points.row(which_max(values)), max_of(values));
    phase_ = Phase::kClimb;
    return;
  }
  ++rounds_;
  Indices still_open;
  for (int k = 0, at = 0; k < length(open_); ++k, at += 2) {
    const int j = open_[k];
    const double least = top - std::max(values[at], values[at + 1]);
    const double most = top - std::min(values[at], values[at + 1]);
    const Vector span = add_scaled(points.row(at), -1.0, points.row(at + 1));
    const Vector axis = axes_.column(j);
    const bool has_room = dot(span, axis) > 3.9 * factors_[j] * dot(axis, axis);
    double change = 1.0;
    if (least > 10.0 + blur && factors_[j] <= 1.0) {
      change = std::clamp(std::pow(3.0 / least, 0.3), 0.3, 0.6);
    } else if (most < 0.3 && has_room && factors_[j] >= 1.0) {
      change = 3.0;
    }
    if (change == 1.0) continue;
    factors_[j] *= change;
    if (rounds_ < kMostRounds) {
      still_open.push_back(j);
    } else if (change < 1.0) {
      factors_[j] = 1.0;  // At a corner of the support, no length finds mass.
    }
  }
  open_ = still_open;
  if (open_.empty()) phase_ = Phase::kDone;
}

}  // namespace radisr
