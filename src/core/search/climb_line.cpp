// A climb's line search. A gradient costs a run for each axis, so a few runs on
// the line are well spent.
#include <array>

#include "climb.h"

namespace radisr::search {

namespace {

// A step goes at most this share of the way to a bound.
constexpr double kTowardsBound = 0.98;
constexpr int kMostTries = 9;
// Another length is tried if it promises this share more.
constexpr double kWorthTrying = 0.25;
// The next length lies within these factors of the best so far.
constexpr double kLongest = 4.0;
constexpr double kShortest = 0.1;
constexpr double kPastEdge = 0.35;
// The lengths that a wide round tries at once.
constexpr std::array<double, 8> kAbreast = {1.0,  0.4, 2.0,  0.12,
                                            0.65, 4.0, 0.02, 10.0};
// Two curvatures of an exact parabola agree to this.
constexpr double kExact = 1e-3;
// A climb is stuck after this many steps in a row into zero density.
constexpr int kMostBlocks = 5;
// Near the top, in nats, the curvature is measured and no longer learnt.
constexpr double kNearTop = 1.0;

}  // namespace

Vector Climb::along(double t, const Domain& domain) const {
  Vector x = local_.x;
  for (int j = 0; j < length(x); ++j) {
    const double move = path_.bent(j, x[j], t * step_[j], domain);
    const double reach = domain.bounded[j] == 0 && domain.family[j] == 0
                             ? Domain::kFar
                             : domain.width(j, x[j]);
    x[j] += std::clamp(
        move, std::max(kTowardsBound * (domain.lower(j) - x[j]), -reach),
        std::min(kTowardsBound * (domain.upper(j) - x[j]), reach));
    if (domain.walled(j)) {
      x[j] = std::clamp(x[j], Domain::kMargin, 1.0 - Domain::kMargin);
    }
  }
  return x;
}

double Climb::gain_at(int k, const Domain& domain) const {
  const Vector x = along(lengths_[k], domain);
  return values_[k] - local_.value +
         local_.heat * (barrier(x, domain, local_.held) -
                        barrier(local_.x, domain, local_.held));
}

Request Climb::line_points(int width, const Domain& domain) {
  Request request;
  if (lengths_.empty()) {
    const int n = std::clamp<int>(width, 1, kAbreast.size());
    lengths_.assign(kAbreast.begin(), kAbreast.begin() + n);
  }
  for (int k = length(values_); k < length(lengths_); ++k) {
    request.add(along(lengths_[k], domain), sampling::kStep);
  }
  return request;
}

// 0 if the search should end.
double Climb::next_length(const Domain& domain) const {
  const int n = length(lengths_);
  Vector gains(n);
  for (int k = 0; k < n; ++k) gains[k] = gain_at(k, domain);
  const double slope = dot(local_.slope(Vector(step_.size()), domain), step_);
  // The parabola from the start through one length.
  const auto peak_by = [&](int k) {
    const double shortfall = slope * lengths_[k] - gains[k];
    return shortfall > 0.0 ? 0.5 * slope * square(lengths_[k]) / shortfall
                           : kInf;
  };
  const int best = which_max(gains);
  const bool wide = n > 3 && lengths_[1] == kAbreast[1];
  if (n >= (wide ? 2 : 1) * kMostTries) return 0.0;
  if (!(gains[best] > 0.0)) {
    const int least = which_max(scaled(lengths_, -1.0));
    const double t = lengths_[least];
    if (!std::isfinite(gains[least])) return kPastEdge * t;
    // Where parabolas keep failing, the peak is far nearer than they say.
    return std::clamp(peak_by(least), kShortest * t,
                      (n < 3 ? 0.5 : 2.0 * kShortest) * t);
  }
  // Axes that have their own curves were not aimed by a parabola.
  if (wide || (apart_ && n_steps() > 0)) return 0.0;

  const double t = lengths_[best];
  int beyond = -1;
  for (int k = 0; k < n; ++k) {
    if (lengths_[k] > t && (beyond < 0 || lengths_[k] < lengths_[beyond]))
      beyond = k;
  }
  const double peak = peak_by(best);
  double next = std::clamp(peak, kShortest * t, kLongest * t);
  if (beyond >= 0) {
    if (n > 3) return 0.0;
    next = std::min(next, std::sqrt(t * lengths_[beyond]));
  }
  const double promise = slope * next * (1.0 - 0.5 * next / peak);
  const bool repeated = along(next, domain) == along(t, domain);
  if (promise > (1.0 + kWorthTrying) * gains[best] && !repeated) return next;
  // A second value shows whether the density is quadratic.
  return n == 1 && n_steps() == 0 ? 0.5 : 0.0;
}

void Climb::read_line(const Vector& values, const Domain& domain) {
  append(values_, values);
  const double next = next_length(domain);
  if (next > 0.0) {
    lengths_.push_back(next);
    return;
  }
  Vector gains(lengths_.size());
  for (int k = 0; k < length(gains); ++k) gains[k] = gain_at(k, domain);
  const bool blocked = !std::isfinite(sum(values_));
  blocks_ = blocked ? blocks_ + 1 : 0;
  if (max_of(gains) > 0.0) {
    take_step(which_max(gains), domain);
    if (blocks_ >= kMostBlocks) phase_ = Phase::kStuck;
    return;
  }
  // No step gained. The differences are taken again with care, and then it
  // gives up.
  const bool near = local_.gain(step_, domain) < kNearTop * local_.heat;
  local_.heat = 1.0;
  step_.clear();
  full_ = true;
  quadratic_ = apart_ = false;
  phase_ = Phase::kSlope;
  if (++stalls_ > 1 || blocked) {
    phase_ = near && !blocked ? Phase::kArrived : Phase::kStuck;
  }
}

void Climb::take_step(int best, const Domain& domain) {
  const int d = domain.size();
  // The curvature along the line, by each length that went straight.
  Vector bends;
  for (int k = 0; k < length(lengths_); ++k) {
    const Vector straight = scaled(step_, lengths_[k]);
    if (along(lengths_[k], domain) != add_scaled(local_.x, 1, straight))
      continue;
    bends.push_back(
        (dot(local_.gradient, straight) - values_[k] + local_.value) /
        square(lengths_[k]));
  }
  const bool exact =
      length(bends) > 1 &&
      max_of(bends) + max_of(scaled(bends, -1.0)) < kExact * bends[0];
  const double promise = local_.rise(scaled(step_, lengths_[best]));
  const double rise = values_[best] - local_.value;
  const bool foreseen = std::abs(rise - promise) < kExact * rise;
  // A learnt curvature can hide how far a quadratic's flat directions go.
  full_ = (exact && n_steps() == 0);
  began_exact_ = began_exact_ || full_;
  quadratic_ = full_ || (quadratic_ && (foreseen || exact));

  const Vector x = along(lengths_[best], domain);
  behind_.x = local_.x;
  behind_.slopes = local_.gradient;
  rise_ = rise;
  step_ = path_.carry(local_, x, domain);
  local_.value = values_[best];
  if (level_.known()) {
    constexpr double kMostCut = 1e-3;  // A prior's gain is no fall in misfit.
    misfit_ = std::max(misfit_ - rise, kMostCut * misfit_);
    unmeasured_ += std::abs(rise);
  }
  heights_.push_back(height(domain));
  // What was measured on an exact quadratic stays true.
  if (quadratic_ && foreseen && measured_at_ >= 0) measured_at_ = n_steps();
  full_ = full_ || (measured_at_ < 0 && pace(1) < kNearTop &&
                    n_steps() < learning_steps(d));
  stalls_ = 0;
  phase_ = apart_ ? Phase::kAxes : Phase::kSlope;
}

}  // namespace radisr::search
