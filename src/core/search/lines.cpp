#include "lines.h"

namespace radisr::search {

namespace {

// A parabola is exact to this share of its depth.
constexpr double kExact = 2e-3;
// This many of the ends are run at another noise level. All but one must show
// the factor that the level should give, to this share of its log.
constexpr int kLevelTests = 4;
constexpr double kLevelMiss = 0.35;

}  // namespace

Request line_points(Request ends, const Mode& mode, const Level& level,
                    const Domain& domain) {
  for (int k = 0; k < kLines; ++k) {
    const Vector gap = domain.gap(mode.x, ends.points[k]);
    ends.add(add_scaled(mode.x, 0.5, gap), sampling::kStep);
    ends.add(add_scaled(mode.x, 0.25, gap), sampling::kStep);
  }
  for (int k = 0; k < kLevelTests && level.known(); ++k) {
    Vector x = ends.points[k];
    x[level.axis] = far_along(level.axis, x, domain);
    ends.add(std::move(x), sampling::kStep);
  }
  return ends;
}

// This sum of the depths cancels any slope and any curvature.
bool lines_are_parabolas(const Vector& values, const Mode& mode) {
  for (int k = 0; k < kLines; ++k) {
    const double end = mode.value - values[k];
    const double half = mode.value - values[kLines + 2 * k];
    const double quarter = mode.value - values[kLines + 2 * k + 1];
    if (!(std::abs(end - 6.0 * half + 8.0 * quarter) < kExact * std::abs(end)))
      return false;
  }
  return true;
}

bool level_holds(const Vector& values, const Mode& mode, const Level& level,
                 const Domain& domain) {
  const double other = far_along(level.axis, mode.x, domain);
  const double change = level.log_level(other, domain) -
                        level.log_level(mode.x[level.axis], domain);
  const double top = mode.value + level.slope * change -
                     level.settled_misfit() * std::expm1(level.rate * change);
  const Indices right = which(kLevelTests, [&](int k) {
    const double factor =
        (top - values[3 * kLines + k]) / (mode.value - values[k]);
    return level.miss(mode.x[level.axis], other, factor, domain) < kLevelMiss;
  });
  return length(right) >= kLevelTests - 1;
}

}  // namespace radisr::search
