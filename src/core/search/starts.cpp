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
// The asinh of an unbounded axis seldom spans more than this.
constexpr double kOpenSpan = 6.0;
// How much a start's rank counts against its isolation.
constexpr double kRankWeight = 0.8;
// The choice costs the square of the candidates.
constexpr int kMostCandidates = 400;
// Blank points cost about three climbs at this many for each axis, and two axes
// more.
constexpr int kBlankPerAxis = 30;
// A value is flat if more starts than this share it.
constexpr int kShared = 2;

// Coordinates in which distances across the whole domain can be compared, with
// a point in each column.
Matrix overview(Matrix x, const Domain& domain, int held) {
  for (int j = 0; j < x.cols(); ++j) {
    for (int i = 0; i < x.rows(); ++i) {
      if (domain.bounded[j] == 0) x(i, j) = std::asinh(x(i, j)) / kOpenSpan;
      if (j == held) x(i, j) = 0.0;
    }
  }
  return x.transposed();
}

double squared_gap(const Matrix& a, int i, const Matrix& b, int k) {
  double total = 0.0;
  for (int j = 0; j < a.rows(); ++j) total += square(a(j, i) - b(j, k));
  return total;
}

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

int Starts::choose(const Indices& rows, const Modes& modes, const Level& level,
                   const Setting& setting) const {
  const Domain& domain = setting.domain;
  const Indices order = select(
      rows, order_decreasing(select(heights(modes, level, setting), rows)));
  if (taken_.empty()) return order.empty() ? -1 : order[0];
  Matrix known = setting.seen.x.select(taken_);
  for (const Mode& mode : modes.all())
    known.append(Matrix(1, domain.size(), mode.x));
  const Matrix view =
      overview(setting.seen.x.select(order), domain, level.axis);
  const Matrix landmarks = overview(known, domain, level.axis);
  const double isolation_weight = enabled("isolated_starts") ? 0.5 : 0.0;
  const int n = std::min((length(order) + 1) / 2, kMostCandidates);
  int start = -1;
  double best = -kInf;
  for (int rank = 0; rank < n; ++rank) {
    if (!fresh(order[rank])) continue;
    double nearest = domain.size();
    for (int k = 0; k < rank; ++k) {
      nearest = std::min(nearest, squared_gap(view, rank, view, k));
    }
    for (int k = 0; k < landmarks.cols(); ++k) {
      nearest = std::min(nearest, squared_gap(view, rank, landmarks, k));
    }
    const double score =
        isolation_weight * std::log(nearest + Domain::kMargin) -
        kRankWeight * std::log(2.0 + rank) / std::sqrt(domain.size());
    if (score > best) {
      best = score;
      start = order[rank];
    }
  }
  return start;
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
