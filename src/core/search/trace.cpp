#include "trace.h"

#include "../numerics/random.h"
#include "../sampling/chart.h"

namespace radisr::search {

using sampling::Domain;
using sampling::Mode;

namespace {

// A cut is measured this many sd around its guessed centre.
constexpr double kSpacing = 0.02;
// Off the ridge its curvature is misleading, so a guess is first corrected by
// slopes alone, until it misses by less than this many sd. It is lost if it
// misses by more than the second, or corrections stop gaining.
constexpr double kClose = 0.25;
constexpr double kLost = 40.0;
constexpr double kGaining = 0.7;
constexpr int kMostCorrections = 6;
// Steps are sized for this miss, which grows as the fourth power of the step,
// and for this log error in the guessed curvature, which grows as its square.
constexpr double kWantedMiss = 4.0;
constexpr double kWantedTurn = 0.7;
// The emulator's nodes at each cut, and their distance along each axis in sd.
constexpr int kNodes = 3;
constexpr double kNodeReach = 1.1;
constexpr double kMostGrowth = 1.8;
// A step may lose at most about this much of the log density along the ridge.
constexpr double kMostFall = 2.5;
// The cuts that a guess of the centre goes through, and one of the root.
constexpr int kCentreCuts = 5;
constexpr int kRootCuts = 2;
// An end is reached at this log of the densest cut's density, or when so many
// steps in a row have had to be halved, or after so many cuts.
constexpr double kNegligible = 8.0;
constexpr int kMostFailures = 4;
constexpr int kMostCuts = 40;
constexpr int kLeastCuts = 5;
// A trace that was lost within this log of its densest cut, and not at a bound,
// is dropped: a chart that followed it would cut the posterior off there.
constexpr double kBrokenOff = 2.0;
// One measure widens an axis at most by the root of this.
constexpr double kFlattest = 0.02;

bool fits(const Mode& cut, const Domain& domain) {
  const Vector variances = row_squares(cut.root);
  for (int j = 0; j < domain.size(); ++j) {
    const double margin = 2.0 * kSpacing * std::sqrt(variances[j]);
    if (!(cut.x[j] - margin > domain.lower(j) &&
          cut.x[j] + margin < domain.upper(j))) {
      return false;
    }
  }
  return true;
}

// The log of its mass for a unit of the leading axis.
double line_density(const Mode& cut) {
  return cut.value +
         log_determinant(safe_root(multiply(cut.root.transposed(), cut.root)));
}

}  // namespace

// The leading axis is the one that the straight reach falls most short of, and
// among near ties the one that a chart would put first.
Trace::Trace(const Mode& curved, const Mode& straight, const Level& level,
             const Domain& domain)
    : top_(straight.value), level_(level) {
  constexpr double kTie = 0.7;
  const int d = domain.size();
  const Vector wide = row_squares(curved.root);
  const Vector narrow = row_squares(straight.root);
  Vector shortfall(d);
  for (int j = 0; j < d; ++j) shortfall[j] = std::sqrt(wide[j] / narrow[j]);
  double widest = -kInf;
  for (int j = 0; j < d; ++j) {
    const double width = wide[j] / square(domain.size_at(j, curved.x[j]));
    if (j != level.axis && shortfall[j] > kTie * max_of(shortfall) &&
        width > widest) {
      widest = width;
      lead_ = j;
    }
  }
  // With the lead or the level held, the covariance is that of the other axes'
  // own block of the precision.
  const Matrix precision = cholesky_inverse(curved.root);
  const Indices rest =
      which(d, [&](int j) { return j != lead_ && j != level.axis; });
  if (rest.empty() || lead_ == level.axis) {
    arms_.resize(2);
    arms_[0].ended = arms_[1].ended = true;
    return;
  }
  const Matrix block =
      safe_root(precision.select(rest).transposed().select(rest));
  const Vector along =
      cholesky_solve(block, select(precision.column(lead_), rest));
  Matrix axes = inverse_root(block);
  Vector sizes;
  for (int a = 0; a < length(rest); ++a) {
    sizes.push_back(domain.size_at(rest[a], curved.x[rest[a]]));
  }
  axes = sampling::widest_first(axes, sizes).root;
  Matrix across(d, length(rest));
  tangent_.assign(d, 0.0);
  tangent_[lead_] = 1.0;
  for (int a = 0; a < length(rest); ++a) {
    across.set_row(rest[a], axes.row(a));
    tangent_[rest[a]] = -along[a];
  }
  if (level.known()) level_sd_ = std::sqrt(narrow[level.axis]);
  cuts_ = {{straight.x, straight.value, across}};
  arms_.resize(2);
  for (int side = 0; side < 2; ++side) {
    arms_[side].step = (2 * side - 1) * std::sqrt(narrow[lead_]);
    plan(arms_[side], domain);
  }
}

// A value at the held level, as it would be with the level and the cut's other
// axes integrated out.
double Trace::profile(double value, int n_axes) const {
  if (!level_.known()) return value;
  const double settled = level_.settled_misfit();
  const double power = std::max(settled - 0.5 * n_axes, 1.0);
  return top_ -
         power * std::log(std::max(1.0 + (top_ - value) / settled, kFlattest));
}

void Trace::plan(Arm& arm, const Domain& domain) const {
  const int n = length(cuts_);
  const auto from_end = [&](int k) -> const Mode& {
    return cuts_[arm.step < 0.0 ? k : n - 1 - k];
  };
  const auto weights = [&](int most, double place) {
    Vector knots;
    for (int k = 0; k < std::min(most, n); ++k)
      knots.push_back(from_end(k).x[lead_]);
    return sampling::lagrange_weights(knots, place);
  };
  arm.corrections = 0;
  arm.close = false;
  for (; arm.failures < kMostFailures; ++arm.failures, arm.step /= 2.0) {
    const Mode& last = from_end(0);
    const double place = last.x[lead_] + arm.step;
    arm.guess = last;
    if (n == 1) arm.guess.x = add_scaled(last.x, arm.step, tangent_);
    const Vector by_centre = weights(kCentreCuts, place);
    for (int k = 1; k < length(by_centre); ++k) {
      arm.guess.x = add_scaled(arm.guess.x, by_centre[k],
                               domain.gap(last.x, from_end(k).x));
    }
    const Vector by_root = weights(kRootCuts, place);
    for (int k = 1; k < length(by_root); ++k) {
      arm.guess.root.data() = add_scaled(
          arm.guess.root.data(), by_root[k],
          add_scaled(from_end(k).root.data(), -1.0, last.root.data()));
    }
    arm.guess.x[lead_] = place;
    if (fits(arm.guess, domain)) return;
    arm.walled = true;
  }
  arm.ended = true;
}

// The centre and a point along each axis. Once close, also the opposite points,
// one for each two axes, and the nodes.
sampling::Request Trace::points(const Arm& arm, const Domain& domain) const {
  const Mode& cut = arm.guess;
  const int n = cut.root.cols();
  sampling::Request request;
  request.add(cut.x, arm.close ? sampling::kStep : sampling::kDifference);
  const auto add = [&](const Vector& from, double side, int a) {
    request.add(add_scaled(from, side * kSpacing, cut.root.column(a)),
                sampling::kDifference);
  };
  for (int a = 0; a < n; ++a) add(cut.x, 1.0, a);
  if (!arm.close) return request;
  for (int a = 0; a < n; ++a) add(cut.x, -1.0, a);
  for (int a = 0; a < n; ++a) {
    for (int b = 0; b < a; ++b) add(request.points[1 + a], 1.0, b);
  }
  Rng rng(arm.n_cuts, arm.step > 0.0 ? 1 : 0);
  for (int k = 0; k < kNodes; ++k) {
    Vector z(n);
    for (double& value : z) value = kNodeReach * rng.normal();
    Vector x = add_scaled(cut.x, 1.0, multiply(cut.root, z));
    if (level_.known()) x[level_.axis] += kNodeReach * level_sd_ * rng.normal();
    if (domain.contains(x)) request.add(x, sampling::kCheck);
  }
  return request;
}

sampling::Request Trace::ask(const Domain& domain) const {
  sampling::Request request;
  for (const Arm& arm : arms_) {
    if (!arm.ended) request.add(points(arm, domain));
  }
  return request;
}

void Trace::accept(Arm& arm, const Mode& cut, double turn) {
  const bool low = arm.step < 0.0;
  const double fall =
      line_density(low ? cuts_[0] : cuts_.back()) - line_density(cut);
  cuts_.insert(low ? cuts_.begin() : cuts_.end(), cut);
  double densest = -kInf;
  for (const Mode& other : cuts_)
    densest = std::max(densest, line_density(other));
  arm.ended =
      ++arm.n_cuts == kMostCuts || line_density(cut) < densest - kNegligible;
  arm.step *= std::min({std::sqrt(std::sqrt(kWantedMiss / arm.first_miss)),
                        std::sqrt(kWantedTurn / turn), kMostGrowth,
                        kMostFall / std::max(fall, 1.0)});
  arm.failures = std::max(arm.failures - 1, 0);
  arm.walled = arm.walled && arm.failures > 0;
}

// Each returns false if the ridge is lost.
bool Trace::correct(Arm& arm, const Vector& values, const Domain& domain) {
  Vector slope(arm.guess.root.cols());
  for (int a = 0; a < length(slope); ++a) {
    slope[a] = (values[1 + a] - values[0]) / kSpacing + 0.5 * kSpacing;
  }
  const double miss = std::sqrt(dot(slope, slope));
  if (arm.corrections++ == 0) arm.first_miss = miss;
  const bool gaining =
      miss < (arm.corrections == 1 ? kLost : kGaining * arm.miss);
  arm.miss = miss;
  arm.close = miss < kClose;
  if (!arm.close && (!gaining || arm.corrections > kMostCorrections))
    return false;
  arm.guess.x = add_scaled(arm.guess.x, 1.0, multiply(arm.guess.root, slope));
  if (fits(arm.guess, domain)) return true;
  arm.walled = true;
  return false;
}

bool Trace::measure(Arm& arm, const Vector& values, const Domain& domain) {
  const int n = arm.guess.root.cols();
  Vector slope(n);
  Matrix bends(n, n);
  for (int a = 0, at = 1 + 2 * n; a < n; ++a) {
    slope[a] = 0.5 * (values[1 + a] - values[1 + n + a]) / kSpacing;
    bends(a, a) = (2.0 * values[0] - values[1 + a] - values[1 + n + a]) /
                  square(kSpacing);
    for (int b = 0; b < a; ++b) {
      bends(a, b) = bends(b, a) =
          (values[1 + a] + values[1 + b] - values[0] - values[at++]) /
          square(kSpacing);
    }
  }
  if (!(std::abs(sum(bends.data())) < Domain::kFar)) return false;
  const Spectrum spectrum = symmetric_eigen(bends);
  if (!(spectrum.values[0] > kFlattest)) return false;
  // A triangular change is nearly linear along the ridge, so it extrapolates.
  const Matrix turn = safe_root(cholesky_inverse(safe_root(bends)));
  const Vector move = multiply(slope, turn);
  Mode cut = arm.guess;
  cut.root = multiply(cut.root, turn);
  cut.x = add_scaled(cut.x, 1.0, multiply(cut.root, move));
  cut.value = profile(values[0] + 0.5 * dot(move, move), n);
  if (dot(move, move) > 1.0 || !domain.contains(cut.x)) return false;
  accept(arm, cut,
         std::max(-std::log(spectrum.values[0]),
                  std::log(spectrum.values[n - 1])));
  if (!arm.ended) plan(arm, domain);
  return true;
}

void Trace::tell(const Vector& values, const Domain& domain) {
  auto at = values.begin();
  for (Arm& arm : arms_) {
    if (arm.ended) continue;
    const Vector own(at, at + points(arm, domain).size());
    at += length(own);
    if (arm.close ? measure(arm, own, domain) : correct(arm, own, domain))
      continue;
    arm.step /= 2.0;
    ++arm.failures;
    plan(arm, domain);
  }
}

void Trace::add_to(Mode& mode) const {
  if (length(cuts_) < kLeastCuts) return;
  double densest = -kInf;
  for (const Mode& cut : cuts_) densest = std::max(densest, line_density(cut));
  for (const Arm& arm : arms_) {
    const Mode& end = arm.step < 0.0 ? cuts_[0] : cuts_.back();
    if (!arm.walled && line_density(end) > densest - kBrokenOff) return;
  }
  mode.lead = lead_;
  mode.cuts = cuts_;
  for (Mode& cut : mode.cuts) {
    if (!level_.known()) break;
    Vector columns = cut.root.data();
    Vector own(cut.x.size());
    own[level_.axis] = level_sd_;
    append(columns, own);
    cut.root = Matrix(length(own), cut.root.cols() + 1, columns);
  }
}

}  // namespace radisr::search
