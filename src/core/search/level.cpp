#include "level.h"

#include <array>

namespace radisr::search {

namespace {

// One move changes the misfit by at most exp(this), in case the form is wrong.
constexpr double kLongestMove = 16.0;
// A move stops this share of its room short of a bound.
constexpr double kShortOfBound = 0.02;
// The log of a misfit's factor may be off by this share, for the other terms.
constexpr double kMostMiss = 0.2;

bool is_positive(int axis, const Domain& domain) {
  return domain.family[axis] == 0 && domain.walled(axis) &&
         domain.origin(axis) <= 0.0;
}

}  // namespace

double Level::log_level(double x, const Domain& domain) const {
  const double value = domain.offset[axis] + domain.scale[axis] * x;
  return logged ? std::log(value) : value;
}

double Level::stretch(double x, const Domain& domain) const {
  return logged ? 1.0 / (x - domain.origin(axis)) : domain.scale[axis];
}

double Level::moved(double x, double change, const Domain& domain) const {
  const double origin = domain.origin(axis);
  const double to = logged ? origin + (x - origin) * std::exp(change)
                           : x + change / domain.scale[axis];
  if (!domain.walled(axis)) return to;
  const double lowest = logged && origin >= 0.0 ? 0.0 : kShortOfBound;
  return std::clamp(to, std::min(x, lowest), std::max(x, 1.0 - kShortOfBound));
}

double Level::best(double x, double misfit, const Domain& domain) const {
  const double wanted =
      misfit > 0.0 ? std::log(settled_misfit() / misfit) : kLongestMove;
  return moved(x, std::clamp(wanted, -kLongestMove, kLongestMove) / rate,
               domain);
}

double Level::gain(double x, double misfit, const Domain& domain) const {
  if (!(misfit > 0.0)) return 0.0;
  const double change =
      log_level(best(x, misfit, domain), domain) - log_level(x, domain);
  return slope * change - misfit * std::expm1(rate * change);
}

double Level::miss(double from, double to, double factor,
                   const Domain& domain) const {
  const double change = log_level(to, domain) - log_level(from, domain);
  return std::abs(std::log(factor) / (rate * change) - 1.0);
}

double Level::fit(const Vector& x, const Vector& values, const Domain& domain) {
  std::array<double, 3> t{};
  std::array<double, 3> e{};
  for (int k = 1; k < 3; ++k) {
    t[k] = log_level(x[k], domain) - log_level(x[0], domain);
    e[k] = -std::expm1(rate * t[k]);
  }
  const double first = values[1] - values[0];
  const double second = values[2] - values[0];
  const double determinant = t[1] * e[2] - t[2] * e[1];
  slope = (first * e[2] - second * e[1]) / determinant;
  return (t[1] * second - t[2] * first) / determinant;
}

double far_along(int axis, const Vector& x, const Domain& domain) {
  constexpr double kChange = 0.5;  // In the log level.
  const double step =
      kChange * (is_positive(axis, domain) ? x[axis] - domain.origin(axis)
                                           : 1.0 / domain.scale[axis]);
  if (domain.bounded[axis] == 0) return x[axis] + step;
  return x[axis] < 0.5 ? x[axis] + std::min(step, 0.5 * (1.0 - x[axis]))
                       : x[axis] - std::min(step, 0.5 * x[axis]);
}

Level level_that_scales(int axis, double from, double to, double factor,
                        const Domain& domain, double& miss) {
  Level found;
  miss = kMostMiss;
  if (domain.periodic[axis] != 0) return found;
  // A standard deviation, a variance or a precision.
  for (const double rate : {-2.0, -1.0, 1.0}) {
    for (const bool logged : {false, true}) {
      if (logged && !is_positive(axis, domain)) continue;
      const Level level{axis, logged, rate, 0.0};
      const double gap = level.miss(from, to, factor, domain);
      if (gap < miss) {
        miss = gap;
        found = level;
      }
    }
  }
  return found;
}

}  // namespace radisr::search
