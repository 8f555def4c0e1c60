#include "tails.h"

#include "../ablation.h"
#include "../numerics/weights.h"

namespace radisr::sampling {

namespace {

// A tail's end has this share of the emulator's mass beyond it.
constexpr double kBeyond = 1e-3;
// A lighter region has no tails that matter.
constexpr double kLeastMass = 0.04;
// The end may move this many sd before it is tested again.
constexpr double kSlack = 0.5;
// A test passes within this of the log density, or so many times the median
// error of the batch's draws, which noise or roughness makes larger.
constexpr double kTolerance = 0.6;
constexpr double kUsualErrors = 4.0;
// A tail is given up after this many failures, as at an edge. One in which the
// model had more mass than foretold counts for less, since that leads on.
constexpr double kMostTries = 4.0;
constexpr double kLeadsOn = 0.25;
// A tail is long if the part beyond its end has this share of the variance on
// the user's scale. A normal's has a hundredth.
constexpr double kLong = 0.05;
// It is then tested at so many points, from this many sd out to where the last
// share of the variance is left.
constexpr int kLongTests = 5;
constexpr double kLongFrom = 3.0;
constexpr double kSpreadBeyond = 0.02;
// Their mean error must be within this share of the tolerance.
constexpr double kOnAverage = 0.5;

// Rows of a view, and how far out they stand for, with the tail's sign.
struct Test {
  Indices rows;
  double end = -kInf;
};

class Tail {
 public:
  Tail(const TailView& view, int axis, double side)
      : view_(view), axis_(axis), x_(scaled(view.x.column(axis), side)) {
    const Vector& w = view.weights;
    const double mean = dot(w, x_) / sum(w);
    for (int i = 0; i < length(x_); ++i) sd_ += w[i] * square(x_[i] - mean);
    sd_ = std::sqrt(sd_ / sum(w));
    far_ = which(length(x_), [&](int i) { return x_[i] > mean; });
    std::sort(far_.begin(), far_.end(),
              [&](int a, int b) { return x_[a] > x_[b]; });
    for (double mass = 0.0; n_beyond_ < length(far_) && mass <= kBeyond;) {
      mass += w[far_[n_beyond_++]];
    }
  }

  double sd() const { return sd_; }

  // The densest point beyond the end, in the chart.
  Test end_test() const {
    if (n_beyond_ == 0) return {};
    Vector levels(n_beyond_);
    for (int k = 0; k < n_beyond_; ++k) {
      levels[k] = view_.log_emulated[far_[k]] - view_.log_jacobian[far_[k]];
    }
    return {{far_[which_max(levels)]}, x_[far_[n_beyond_ - 1]]};
  }

  // Points that each stand for an equal part of a long tail's variance.
  Test long_test(const Domain& domain) const {
    const Vector z = user_scores(view_.x, view_.weights, axis_, domain);
    const double mass = sum(view_.weights);
    Vector beyond;
    double total = 0.0;
    for (const int i : far_) {
      if (std::abs(z[i]) < kLongFrom) break;
      total += view_.weights[i] * square(z[i]) / mass;
      beyond.push_back(total);
    }
    if (beyond.empty() ||
        !(beyond[std::min(n_beyond_, length(beyond)) - 1] > kLong)) {
      return {};
    }
    Test test;
    for (int k = 0; k < kLongTests; ++k) {
      const double share =
          kSpreadBeyond + k * (total - kSpreadBeyond) / kLongTests;
      test.rows.push_back(
          far_[std::lower_bound(beyond.begin(), beyond.end(), share) -
               beyond.begin()]);
    }
    test.end = x_[test.rows[0]];
    return test;
  }

 private:
  const TailView& view_;
  int axis_;
  Vector x_;
  double sd_ = 0.0;
  Indices far_;  // The outer half, the furthest first.
  int n_beyond_ = 0;
};

}  // namespace

double tail_tolerance(Vector errors) {
  errors.erase(std::remove_if(errors.begin(), errors.end(),
                              [](double e) { return !std::isfinite(e); }),
               errors.end());
  for (double& error : errors) error = std::abs(error);
  std::sort(errors.begin(), errors.end());
  const double usual = errors.empty() ? 0.0 : errors[errors.size() / 2];
  return std::max(kTolerance, kUsualErrors * usual);
}

Vector user_scores(const Matrix& x, const Vector& weights, int axis,
                   const Domain& domain) {
  // Further out than this factor, a square could overflow.
  constexpr double kMostLog = 100.0;
  Vector z = x.column(axis);
  const double mass = sum(weights);
  if (domain.periodic[axis] != 0 || !(mass > 0.0)) return Vector(z.size());
  if (domain.open_log(axis)) {
    const double centre = dot(weights, z) / mass;
    for (double& value : z) {
      value =
          std::exp(std::min(domain.scale[axis] * (value - centre), kMostLog));
    }
  }
  const double mean = dot(weights, z) / mass;
  double variance = 0.0;
  for (int i = 0; i < length(z); ++i) {
    z[i] -= mean;
    variance += weights[i] * square(z[i]) / mass;
  }
  return scaled(z, variance > 0.0 ? 1.0 / std::sqrt(variance) : 0.0);
}

Request TailChecks::ask(const TailView& view, int n, const Domain& domain) {
  const int d = domain.size();
  if (proved_.empty()) {
    proved_.assign(4 * d, -kInf);
    tries_ = tolerances_ = Vector(4 * d);
  }
  asked_.clear();
  ends_.clear();
  expected_.clear();
  Request request;
  n_open_ = 0;
  if (!(sum(view.weights) > kLeastMass)) return request;
  // Tails that have failed go first, and the long parts last.
  Vector urgency = tries_;
  for (int k = 0; k < 2 * d; ++k) urgency[k] = -tries_[k];
  for (int k = 2 * d; k < 4 * d; ++k) urgency[k] = -kMostTries - tries_[k];
  for (const int k : order_decreasing(urgency)) {
    const int axis = k % (2 * d) / 2;
    if (domain.periodic[axis] != 0 || tries_[k] >= kMostTries) continue;
    const Tail tail(view, axis, k % 2 == 0 ? -1.0 : 1.0);
    const Test test = k < 2 * d ? tail.end_test() : tail.long_test(domain);
    if (test.rows.empty() || test.end < proved_[k] + kSlack * tail.sd())
      continue;
    // Nothing runs on past a bound.
    const double bound = k % 2 == 0 ? -domain.lower(axis) : domain.upper(axis);
    if (k < 2 * d && test.end + kSlack * tail.sd() > bound) continue;
    if (k < 2 * d ? !enabled("tail_checks") : !enabled("long_tail_checks"))
      continue;
    ++n_open_;
    if (request.size() + length(test.rows) > n) continue;
    for (const int i : test.rows) {
      const Vector point = view.x.row(i);
      if (std::count(request.points.begin(), request.points.end(), point) > 0)
        continue;
      request.add(point, kCheck);
      asked_.push_back(k);
      ends_.push_back(test.end);
      expected_.push_back(view.log_emulated[i]);
    }
  }
  return request;
}

void TailChecks::tell(const Vector& values, double tolerance) {
  // A test that a poor emulator passed says little of a good one.
  for (int tail = 0; tail < length(proved_); ++tail) {
    if (tolerances_[tail] < 2.0 * tolerance || proved_[tail] == -kInf ||
        tries_[tail] >= kMostTries)
      continue;
    proved_[tail] = -kInf;
    ++n_open_;
  }
  for (int k = 0, next = 0; k < length(values); k = next) {
    const int tail = asked_[k];
    double error = 0.0;
    double excess = -kInf;
    for (; next < length(values) && asked_[next] == tail; ++next) {
      error += std::abs(values[next] - expected_[next]);
      excess = std::max(excess, values[next] - expected_[next]);
    }
    const bool is_long = 2 * tail >= length(proved_);
    if (!(error < (is_long ? kOnAverage : 1.0) * tolerance * (next - k))) {
      tries_[tail] += excess > 0.0 ? kLeadsOn : 1.0;
      if (tries_[tail] < kMostTries) continue;
    }
    proved_[tail] = ends_[k];
    tolerances_[tail] = tolerance;
    // Some tails have no finite variance, and so a long part with no end.
    if (!is_long) tries_[tail] = 0.0;
    --n_open_;
  }
}

}  // namespace radisr::sampling
