#include "path.h"

#include "../ablation.h"

namespace radisr::search {

namespace {

// What a step showed fades by this factor with each later one.
constexpr double kMemory = 0.4;
// Misses under this share of a step's gain tell little.
constexpr double kNoMiss = 0.03;
// A slighter bend is as likely chance, and a sharper one is a log to rounding.
constexpr double kLeastBend = 0.4;
constexpr double kMostBend = 1.0 - 1e-6;

bool has_log(int j, const Domain& domain) {
  return domain.walled(j) && domain.family[j] == 0 &&
         (domain.origin(j) <= 0.0 || domain.origin(j) >= 1.0);
}

}  // namespace

bool Path::bends(int axis, const Domain& domain) const {
  return bend_ > 0.0 && has_log(axis, domain);
}

double Path::bent(int axis, double x, double move, const Domain& domain) const {
  if (!bends(axis, domain)) return move;
  const double size = x - domain.origin(axis);
  const double power = 1.0 - bend_;
  return size *
         std::expm1(std::log1p(std::max(power * move / size, -1.0)) / power);
}

Vector Path::carry(Quadratic& model, const Vector& x,
                   const Domain& domain) const {
  Vector step = add_scaled(x, -1.0, model.x);
  const double power = 1.0 - bend_;
  for (int j = 0; j < length(x); ++j) {
    if (!bends(j, domain)) continue;
    const double size = x[j] - domain.origin(j);
    const double change = std::log(size / (model.x[j] - domain.origin(j)));
    step[j] = -size * std::expm1(-power * change) / power;
    const double factor = std::exp(bend_ * change);
    model.gradient[j] /= factor;
    for (int i = 0; i < length(x); ++i) {
      model.curvature(i, j) /= factor;
      model.curvature(j, i) /= factor;
    }
  }
  model.x = x;
  return step;
}

// On a parabola, a step gains its length times the mean of its two slopes. The
// miss is about linear in the bend.
void Path::learn(const Vector& from, const Vector& from_slopes,
                 const Vector& to, const Vector& to_slopes, double rise,
                 const Domain& domain) {
  double miss = -rise;
  double by_bend = 0.0;
  for (int j = 0; j < domain.size(); ++j) {
    const double gain =
        0.5 * (from_slopes[j] + to_slopes[j]) * (to[j] - from[j]);
    miss += gain;
    if (!has_log(j, domain)) continue;
    const double before = from[j] - domain.origin(j);
    const double after = to[j] - domain.origin(j);
    by_bend += 0.5 * (from_slopes[j] * before + to_slopes[j] * after) *
                   std::log(after / before) -
               gain;
  }
  const double size = square(miss) + square(by_bend) + square(kNoMiss * rise);
  if (!(size > 0.0 && size < Domain::kFar)) return;
  pull_ = kMemory * pull_ - by_bend * miss / size;
  weight_ = kMemory * weight_ + square(by_bend) / size;
  bend_ = pull_ > kLeastBend * weight_ && enabled("log_steps")
              ? std::min(pull_ / weight_, kMostBend)
              : 0.0;
}

}  // namespace radisr::search
