#include "probe.h"

#include "../ablation.h"
#include "survey.h"

namespace radisr::search {

namespace {

// Values this close together differ only by rounding, which is this share of
// them, or by noise. More noise than the second spoils a difference.
constexpr double kRounding = 1e-11;
constexpr double kMostNoise = 1e-3;
// A smooth mode falls alike on both sides, to this share.
constexpr double kEvenFall = 0.1;
// A start must be this deep for its misfit to show, and any deeper than the
// second is more likely a penalty.
constexpr double kDeepEnough = 30.0;
constexpr double kTooDeep = 1e60;
// With fewer than three observations there is no funnel to speak of.
constexpr double kLeastMisfit = 1.5;
// The axes of the right form that are looked into.
constexpr int kMostSuspects = 2;
// Of so many more low starts, one must agree with a suspect's form to this.
constexpr int kConfirming = 2;
constexpr double kConfirmingMiss = 0.35;

}  // namespace

Probe::Probe(const Vector& x, double value, const sampling::Evaluations& seen)
    : x_(x), value_(value) {
  for (const int i : order_decreasing(scaled(seen.values, -1.0))) {
    const double depth = value - seen.values[i];
    if (length(x) == 1 || length(lows_) > kConfirming || depth <= kDeepEnough)
      break;
    if (depth >= kTooDeep) continue;
    lows_.push_back(seen.x.row(i));
    depths_.push_back(depth);
  }
}

Vector Probe::moved_low(int k, int axis, const Domain& domain) const {
  Vector x = lows_[k];
  x[axis] = far_along(axis, x, domain);
  return x;
}

Climb Probe::first_climb() const {
  Climb climb(x_, value_, level_, blur_);
  climb.try_apart();
  return climb;
}

// The climb's pairs, a move along each axis from the lowest start, and two
// points in a row with x.
Request Probe::first_round(const Domain& domain) const {
  Request request = first_climb().ask(0, domain);
  for (int j = 0; j < domain.size() && !lows_.empty(); ++j) {
    request.add(moved_low(0, j, domain), sampling::kStep);
  }
  for (const int k : {1, 2}) {
    request.add(beside(x_, k, domain), sampling::kDifference);
  }
  return request;
}

// Three levels that give the slope. They are lower than x's, where a prior on
// the level has little slope of its own.
Vector Probe::places(const Level& level, const Domain& domain) const {
  constexpr double kLowest = 6.0;  // In the misfit's log.
  const double x = x_[level.axis];
  const double lowest = level.moved(x, kLowest / level.rate, domain);
  const double room =
      std::abs(level.log_level(lowest, domain) - level.log_level(x, domain));
  const double step = std::copysign(std::max(0.25 * room, 0.25), -level.rate);
  return {lowest, level.moved(lowest, step, domain),
          level.moved(lowest, 2.0 * step, domain)};
}

Request Probe::ask(const Domain& domain) const {
  if (values_.empty()) return first_round(domain);
  Request request;
  for (const Level& level : suspects_) {
    for (const double place : places(level, domain)) {
      Vector x = x_;
      x[level.axis] = place;
      request.add(x, sampling::kStep);
    }
    for (int k = 1; k < length(lows_); ++k) {
      request.add(moved_low(k, level.axis, domain), sampling::kStep);
    }
  }
  return request;
}

// At one start, any parameter can scale the misfit by chance.
bool Probe::borne_out(const Level& level, const Vector& values,
                      const Domain& domain) const {
  const int axis = level.axis;
  for (int k = 1; k < length(lows_); ++k) {
    if (level.miss(lows_[k][axis], far_along(axis, lows_[k], domain),
                   (value_ - values[k - 1]) / depths_[k],
                   domain) < kConfirmingMiss) {
      return true;
    }
  }
  return length(lows_) <= kConfirming;
}

void Probe::tell(const Vector& values, const Domain& domain) {
  const int d = domain.size();
  if (!values_.empty()) {
    for (int k = 0; k < length(suspects_) && !level_.known(); ++k) {
      Level level = suspects_[k];
      const int each = length(values) / length(suspects_);
      const int at = k * each;
      level.fit(places(level, domain), select(values, sequence(at, at + 3)),
                domain);
      if (level.settled_misfit() > kLeastMisfit && std::isfinite(level.slope) &&
          borne_out(level, select(values, sequence(at + 3, at + each)),
                    domain) &&
          enabled("noise_level")) {
        level_ = level;
      }
    }
    suspects_.clear();
    return;
  }
  values_ = values;
  const double first = values[length(values) - 2];
  const double second = values.back();
  blur_ = std::abs(value_ - 2.0 * first + second);
  if (!std::isfinite(blur_)) blur_ = 1.0;
  if (blur_ < kRounding * (1.0 + std::abs(value_))) blur_ = 0.0;
  // No change at all: the density is flat here, or goes in steps, unless this
  // is the very mode.
  const Indices peaked = which(d, [&](int j) {
    const double up = value_ - values[2 * j];
    const double down = value_ - values[2 * j + 1];
    return std::abs(up - down) < kEvenFall * std::min(up, down);
  });
  rough_ = (first == value_ && second == value_ && length(peaked) < d) ||
           blur_ > kMostNoise;
  if (rough_) return;

  Vector fits;
  for (int j = 0; j < d && !lows_.empty(); ++j) {
    double miss = 0.0;
    const Level level = level_that_scales(
        j, lows_[0][j], far_along(j, lows_[0], domain),
        (value_ - values[2 * d + 1 + j]) / depths_[0], domain, miss);
    if (!level.known()) continue;
    suspects_.push_back(level);
    fits.push_back(-miss);
  }
  Indices order = order_decreasing(fits);
  order.resize(std::min(length(order), kMostSuspects));
  suspects_ = select(suspects_, order);
}

Climb Probe::climb(const Domain& domain) const {
  Climb climb = first_climb();
  climb.tell(select(values_, sequence(0, climb.ask(0, domain).size())), domain);
  return climb;
}

}  // namespace radisr::search
