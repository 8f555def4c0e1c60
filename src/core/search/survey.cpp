#include "survey.h"

namespace radisr::search {

namespace {

// How far out it measures, in standard deviations.
constexpr double kReach = 1.8;
constexpr double kRoughReach = 2.5;
// It goes at most this share of the way to a bound.
constexpr double kTowardsBound = 0.9;
// An axis is settled once its drop is within this factor of a normal's.
constexpr double kAgreement = 3.0;
// A round changes an axis by at most these factors.
constexpr double kMostGrowth = 5.0;
constexpr double kMostShrinkage = 0.1;
constexpr double kPastEdge = 0.3;
// A drop has not lessened if it keeps this share of its size.
constexpr double kUnchanged = 0.7;
constexpr int kMostRounds = 8;
// An axis that shrinks to this runs off a bent ridge. In a plane, the
// emulator follows one by itself.
constexpr double kBent = 0.35;
// This many values give the noise's sd to a quarter.
constexpr int kRepeats = 9;
// A point is higher if it gains this, and so many sd of the noise.
constexpr double kHigher = 1.5;
constexpr double kHigherNoise = 4.0;

}  // namespace

Vector beside(Vector x, int k, const Domain& domain) {
  constexpr double kNudge = 1e-10;
  for (int j = 0; j < domain.size(); ++j) {
    x[j] +=
        k * (x[j] > 0.5 ? -kNudge : kNudge) * domain.width(j, x[j]) / (1 + j);
  }
  return x;
}

Survey::Survey(const sampling::Mode& guess, bool rough, bool noisy)
    : centre_(guess.x),
      value_(guess.value),
      axes_(guess.axes()),
      factors_(guess.x.size(), 1.0),
      ratios_(guess.x.size(), kInf),
      open_(sequence(0, length(guess.x))),
      reach_(rough ? kRoughReach : kReach),
      repeats_(noisy ? kRepeats : 1) {}

double Survey::distance(int axis, double side, const Domain& domain) const {
  const double room = domain.room(centre_, scaled(axes_.column(axis), side));
  return side * std::min(reach_, kTowardsBound * room);
}

sampling::Request Survey::ask(const Domain& domain) const {
  sampling::Request request;
  for (const int k : open_) {
    for (const double side : {1.0, -1.0}) {
      request.add(
          add_scaled(centre_, distance(k, side, domain), axes_.column(k)),
          sampling::kStep);
    }
  }
  for (int k = 0; k < repeats_ && rounds_ == 0; ++k) {
    request.add(beside(centre_, k + 1, domain),
                k == 0 ? sampling::kStep : sampling::kDifference);
  }
  return request;
}

void Survey::tell(const Vector& values, const Domain& domain) {
  const sampling::Request asked = ask(domain);
  if (rounds_ == 0) {
    const Vector own(values.end() - repeats_, values.end());
    const Vector live = select(
        own, which(repeats_, [&](int k) { return std::isfinite(own[k]); }));
    const double expected =
        std::exchange(value_, live.empty() ? -kInf : sum(live) / length(live));
    // A last step that gains far more than it promised has met a spike.
    if (reach_ == kReach && value_ > expected + kHigher) {
      higher_ = {asked.points.back(), value_, {}};
    }
    for (const double value : live) noise_ += square(value - value_);
    noise_ = std::sqrt(noise_ / std::max(length(live) - 1, 1));
  }
  const double top = value_ + barrier(centre_, domain);
  Indices still;
  for (int i = 0; i < length(open_); ++i) {
    const int k = open_[i];
    double drop = 0.0;
    double normal = 0.0;
    for (int side = 0; side < 2; ++side) {
      const Vector& x = asked.points[2 * i + side];
      const double value = values[2 * i + side];
      const double fall = top - value - barrier(x, domain);
      if (-fall > kHigher + kHigherNoise * noise_ && value > higher_.value) {
        higher_ = {x, value, {}};
      }
      if (!std::isfinite(fall)) continue;
      drop += std::max(fall, -kHigher);
      normal += 0.5 * square(distance(k, side == 0 ? 1.0 : -1.0, domain));
    }
    const double ratio = normal > 0.0 ? std::max(drop, 0.0) / normal : kInf;
    const bool walled_in = normal > 0.0 && normal < 0.5 * square(reach_);
    const bool settled =
        ratio < kAgreement && (ratio > 1.0 / kAgreement || walled_in);
    // A large drop is more often quartic, off a curved ridge, than quadratic.
    double factor = std::pow(ratio, ratio > kAgreement ? -1.0 / 3.0 : -0.5);
    // A drop that a shorter axis did not lessen is a spike's.
    if (ratio > kAgreement && ratio > kUnchanged * ratios_[k]) factor = 0.0;
    ratios_[k] = ratio;
    factor = std::clamp(factor, normal > 0.0 ? kMostShrinkage : kPastEdge,
                        walled_in ? 1.0 : kMostGrowth);
    for (int j = 0; j < domain.size(); ++j) axes_(j, k) *= factor;
    if (std::isfinite(ratio)) factors_[k] *= factor;
    if (!settled) still.push_back(k);
  }
  open_ = ++rounds_ < kMostRounds && higher_.x.empty() ? still : Indices();
}

bool Survey::bent() const {
  const Indices short_axes =
      which(length(factors_), [&](int k) { return factors_[k] < kBent; });
  return length(short_axes) == 1 && length(factors_) > 2;
}

sampling::Mode Survey::mode() const {
  return {centre_, value_, safe_root(multiply_transposed(axes_, axes_))};
}

}  // namespace radisr::search
