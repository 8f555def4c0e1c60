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

}  // namespace

Probe::Probe(const Vector& x, double value, const sampling::Evaluations& seen)
    : x_(x), value_(value) {
  for (int i = 0; i < seen.size() && length(x) > 1; ++i) {
    const double depth = value - seen.values[i];
    if (depth <= std::max(depth_, kDeepEnough) || depth >= kTooDeep) continue;
    low_ = seen.x.row(i);
    depth_ = depth;
  }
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
  for (int j = 0; j < domain.size() && !low_.empty(); ++j) {
    Vector x = low_;
    x[j] = far_along(j, x, domain);
    request.add(x, sampling::kStep);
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
  }
  return request;
}

void Probe::tell(const Vector& values, const Domain& domain) {
  const int d = domain.size();
  if (!values_.empty()) {
    for (int k = 0; k < length(suspects_) && !level_.known(); ++k) {
      Level level = suspects_[k];
      level.fit(places(level, domain),
                select(values, sequence(3 * k, 3 * k + 3)), domain);
      if (level.settled_misfit() > kLeastMisfit && std::isfinite(level.slope) &&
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
  for (int j = 0; j < d && !low_.empty(); ++j) {
    double miss = 0.0;
    const Level level = level_that_scales(
        j, low_[j], far_along(j, low_, domain),
        (value_ - values[2 * d + 1 + j]) / depth_, domain, miss);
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
