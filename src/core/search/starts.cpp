#include "starts.h"

#include "../ablation.h"
#include "../numerics/random.h"

namespace radisr::search {

namespace {

// An unbounded axis with no prior gets Cauchy points. Of every eight, the last
// three are on scales that widen in turn by this.
constexpr double kWidening = 5.0;
constexpr int kCycle = 8;
constexpr int kAtUnitScale = 5;
// On a log axis, the tails are exponential with this scale.
constexpr double kLogScale = 1.5;
// Blank points cost about three climbs at this many for each axis, and two axes
// more.
constexpr int kBlankPerAxis = 30;
// A value is flat if more starts than this share it.
constexpr int kShared = 2;

std::vector<Vector> spread_points(int first, int n, const Matrix& prior_draws,
                                  const Domain& domain, std::uint64_t seed) {
  Rng rng(seed);
  const Matrix u = sobol(n, domain.size(), rng, first);
  std::vector<Vector> out;
  for (int i = 0; i < n; ++i) {
    if (first + i < prior_draws.rows()) {
      out.push_back(domain.clamp(prior_draws.row(first + i)));
      continue;
    }
    Vector x = u.row(i);
    const int turn = std::max((first + i) % kCycle + 1 - kAtUnitScale, 0);
    for (int j = 0; j < domain.size(); ++j) {
      if (domain.bounded[j] != 0) continue;
      x[j] = std::pow(kWidening, turn) * std::tan(kPi * (x[j] - 0.5));
      if (domain.family[j] != 0) x[j] = kLogScale * std::asinh(x[j]);
    }
    out.push_back(domain.clamp(x));
  }
  return out;
}

}  // namespace

Request Starts::spread(int n, const Modes& modes, const Level& level,
                       const Setting& setting) {
  Request request;
  for (Vector& x : spread_points(n_spread_, n, setting.prior_draws,
                                 setting.domain, setting.seed)) {
    if (level.known() && !modes.empty())
      x[level.axis] = modes.highest().x[level.axis];
    request.add(std::move(x), sampling::kStart);
  }
  n_spread_ += n;
  return request;
}

bool Starts::count_blank(int n, int d) {
  n_blank_ += n;
  if (n_blank_ < kBlankPerAxis * (d + 2)) return false;
  n_blank_ = 0;
  return true;
}

Indices Starts::usable(const Evaluations& seen, double low) {
  const auto above = [&](double floor) {
    return which(seen.size(), [&](int i) {
      return seen.roles[i] == sampling::kStart && seen.values[i] > floor;
    });
  };
  const Vector values = select(seen.values, above(-kInf));
  const double lowest = -max_of(scaled(values, -1.0));
  const bool flat =
      lowest < low &&
      std::count(values.begin(), values.end(), lowest) > kShared &&
      enabled("flat_starts");
  return above(flat ? lowest : -kInf);
}

int Starts::choose(const Indices& rows, const Vector& heights) const {
  const Indices order = select(rows, order_decreasing(select(heights, rows)));
  for (int rank = 0; 2 * rank < length(order); ++rank) {
    if (fresh(order[rank])) return order[rank];
  }
  return -1;
}

Vector heights(const Modes& modes, const Level& level, const Setting& setting) {
  Vector out = setting.seen.values;
  if (!level.known() || modes.empty()) return out;
  const Mode& mode = modes.highest();
  const Domain& domain = setting.domain;
  const double settled = level.settled_misfit();
  const double t = level.log_level(mode.x[level.axis], domain);
  for (int i = 0; i < length(out); ++i) {
    const double change =
        level.log_level(setting.seen.x(i, level.axis), domain) - t;
    const double misfit = settled + mode.value - out[i] + level.slope * change;
    // A smaller misfit is lost in the error of the form.
    if (misfit < settled || !std::isfinite(misfit)) continue;
    out[i] = std::min(mode.value,
                      mode.value - settled * (std::log(misfit / settled) -
                                              level.rate * change));
  }
  return out;
}

}  // namespace radisr::search
