// How a climb keeps its noise level at the best value.
#include "../ablation.h"
#include "climb.h"

namespace radisr::search {

namespace {

// The level follows once the misfit is off by this log factor, and a second
// level, this far from the new one, measures it afresh.
constexpr double kLevelSlack = 0.7;
constexpr double kLevelProbe = 0.3;
constexpr double kNearLevels = 3.0;
// It is also measured again after steps that cut it by this share, and at the
// top if that promises this gain.
constexpr double kUnmeasured = 0.25;
constexpr double kLevelGain = 1.0;
// A misfit under this share of its settled size is lost among the other terms.
constexpr double kLeastMisfit = 0.05;
// A misfit that is off by this log factor is a surprise.
constexpr double kMisfitSlack = 1.5;
constexpr int kMostSurprises = 6;
// A level that changes the misfit by this log factor is tried before any slope
// is measured there, for at most so many rounds in a row.
constexpr double kFarLevel = 2.0;
constexpr int kMostAlone = 4;

}  // namespace

// By how much the misfit will change with the level.
double Climb::level_factor(const Domain& domain) const {
  if (!level_.known()) return 1.0;
  const double x = local_.x[level_.axis];
  return std::exp(level_.rate *
                  (level_.log_level(level_.best(x, misfit_, domain), domain) -
                   level_.log_level(x, domain)));
}

double Climb::height(const Domain& domain) const {
  if (!level_.known()) return local_.value;
  return local_.value + level_.gain(local_.x[level_.axis], misfit_, domain);
}

double Climb::rise_to(double goal, const Domain& domain) const {
  if (!level_.known()) return goal - local_.value;
  // The misfit at the best level would have to shrink by this factor.
  const double factor = level_factor(domain);
  const double settled = level_.settled_misfit();
  const double gap = goal - height(domain);
  const double excess = std::max(misfit_ * factor - settled, 0.0);
  if (gap < excess) return gap / factor;
  return misfit_ - std::min(misfit_ * factor, settled) / factor *
                       std::exp((excess - gap) / settled);
}

void Climb::rescale(double factor) {
  behind_.slopes = scaled(behind_.slopes, factor);
  rise_ *= factor;
  local_.gradient = scaled(local_.gradient, factor);
  local_.curvature.data() = scaled(local_.curvature.data(), factor);
  local_.heat = std::max(local_.heat * factor, 1.0);
}

bool Climb::level_is_due(const Domain& domain) const {
  if (!level_.known()) return false;
  const double factor = level_factor(domain);
  return std::abs(std::log(factor)) > kLevelSlack ||
         (factor != 1.0 && unmeasured_ > kUnmeasured * misfit_) ||
         (step_.empty() && height(domain) > local_.value + kLevelGain);
}

// Differences at such a level would likely be wasted, so it is tried alone.
bool Climb::level_is_doubtful(double factor) const {
  return !levels_.empty() && n_alone_ < kMostAlone &&
         (std::abs(std::log(factor)) > kFarLevel ||
          n_alone_ + surprises_ > 0) &&
         enabled("levels_alone");
}

void Climb::read_first_misfit(const Domain& domain) {
  if (!level_.known()) return;
  const int k = level_.axis;
  misfit_ = (level_.slope -
             local_.gradient[k] / level_.stretch(local_.x[k], domain)) /
            level_.rate;
  local_.gradient[k] = 0.0;
  // A level so high that it hides the misfit is first brought down.
  if (!(misfit_ > kLevelProbe * level_.settled_misfit())) {
    misfit_ = std::max(misfit_, kLeastMisfit * level_.settled_misfit());
    phase_ = Phase::kSlope;
  }
}

// A second level, and then the one that it moves to; or none.
Request Climb::level_points(const Domain& domain) {
  Request request;
  levels_.clear();
  if (!level_is_due(domain)) return request;
  Vector centre = local_.x;
  const int k = level_.axis;
  const double best = level_.best(centre[k], misfit_, domain);
  // The second level lies on the far side, if there is room.
  const double on = std::copysign(kLevelProbe / level_.rate, best - centre[k]);
  levels_ = {best, level_.moved(best, on, domain)};
  if (levels_[1] == best) levels_[1] = level_.moved(best, -on, domain);
  for (int i = 1; i >= 0; --i) {
    centre[k] = levels_[i];
    request.add(centre, sampling::kDifference);
  }
  rescale(level_factor(domain));
  return request;
}

// From here on, the level is an axis like any other.
void Climb::release_level(const Domain& domain) {
  const int k = level_.axis;
  local_.curvature(k, k) =
      std::abs(level_.slope / level_.rate) *
      square(level_.rate * level_.stretch(local_.x[k], domain));
  level_ = Level();
  local_.held = -1;
  misfit_ = 0.0;
  step_.clear();
}

// Returns whether it has moved to the new level.
bool Climb::read_level(const Vector& values, const Domain& domain) {
  const int k = level_.axis;
  const double factor = level_factor(domain);
  // A prior changes the slope from place to place. Three near levels show it.
  Level next = level_;
  if (next.fit({levels_[0], levels_[1], local_.x[k]},
               {values[1], values[0], local_.value}, domain) > 0.0 &&
      next.settled_misfit() > 1.0 && std::abs(std::log(factor)) < kNearLevels &&
      misfit_ < std::exp(kNearLevels) * level_.settled_misfit()) {
    level_ = next;
  }
  const bool stepped = std::exchange(unmeasured_, 0.0) > 0.0;
  // A prior on the level counts as part of the misfit, so that the best level
  // is where the density is really flat.
  const double t = level_.log_level(levels_[1], domain) -
                   level_.log_level(levels_[0], domain);
  const double misfit = std::max((level_.slope * t - (values[0] - values[1])) /
                                     std::expm1(level_.rate * t),
                                 kLeastMisfit * level_.settled_misfit());
  const bool better = values[1] > local_.value - 1.0;
  // If the misfit is often not what the steps made it, it is not all that they
  // change, and this is no level of the whole density.
  const bool foreseen =
      !stepped ||
      std::abs(std::log(misfit / (misfit_ * factor))) < kMisfitSlack;
  surprises_ += (foreseen ? 0 : 1) + (better ? 0 : 2);
  if (better && std::isfinite(misfit)) {
    misfit_ = misfit;
    local_.x[k] = levels_[0];
    local_.value = values[1];
  } else {
    rescale(1.0 / factor);
    misfit_ = misfit / factor;
  }
  const bool kept = std::isfinite(misfit) && surprises_ < kMostSurprises;
  if (!kept) release_level(domain);
  heights_.back() = height(domain);
  return better && kept;
}

}  // namespace radisr::search
