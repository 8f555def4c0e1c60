#include "improper_check.h"

namespace radisr::search {

namespace {

// A bound is within reach at this many sd.
constexpr double kReach = 9.0;
// The two distances from the bound, as shares of the mode's. Models break
// nearer still.
constexpr double kNear = 1e-6;
constexpr double kNearer = 1e-9;
// Mass this far below the mode's, in logs, would take more decades to matter
// than numbers have.
constexpr double kNothing = 0.5 * kReach * kReach;
// The mass per decade must fall at least as this power of the distance.
constexpr double kLeastPower = 0.005;

}  // namespace

void ImproperCheck::inspect(const sampling::Mode& mode,
                            const sampling::Domain& domain) {
  if (!done()) return;
  mode_ = mode;
  masses_.clear();
  bounds_.clear();
  const Vector variances = row_squares(mode.root);
  for (int j = 0; j < domain.size(); ++j) {
    const double reach = kReach * std::sqrt(variances[j]);
    for (const int bound : {0, 1}) {
      const bool near = domain.walled(j) ? std::abs(mode.x[j] - bound) < reach
                                         : domain.open_log(j) && bound == 0 &&
                                               reach * domain.scale[j] > 1;
      if (!near) continue;
      axes_.push_back(j);
      bounds_.push_back(bound);
    }
  }
}

sampling::Request ImproperCheck::ask(const sampling::Domain& domain) const {
  const double share = masses_.empty() ? kNear : kNearer;
  sampling::Request request;
  for (int k = 0; k < length(axes_); ++k) {
    const int j = axes_[k];
    Vector x = mode_.x;
    x[j] = domain.walled(j) ? bounds_[k] + share * (x[j] - bounds_[k])
                            : x[j] + std::log(share) / domain.scale[j];
    request.add(x, sampling::kCheck);
  }
  return request;
}

void ImproperCheck::tell(const Vector& values, const sampling::Domain& domain) {
  const bool first = masses_.empty();
  Vector masses = values;
  Indices open;
  for (int k = 0; k < length(axes_); ++k) {
    if (domain.walled(axes_[k])) masses[k] += std::log(first ? kNear : kNearer);
    if (first) {
      if (masses[k] > mode_.value - kNothing) open.push_back(k);
    } else if (masses[k] - masses_[k] >
               kLeastPower * std::log(kNearer / kNear)) {
      improper_.push_back(axes_[k]);
    }
  }
  axes_ = select(axes_, open);
  bounds_ = select(bounds_, open);
  masses_ = select(masses, open);
}

}  // namespace radisr::search
