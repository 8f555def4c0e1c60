// A climb's differences, and when it has arrived.
#include "climb.h"

#include <stdexcept>

namespace radisr::search {

namespace {

// Differences, in standard deviations: for a slope, for the curvature, and the
// widest, which an exact quadratic allows.
constexpr double kSlopeSpacing = 1e-3;
constexpr double kCurvatureSpacing = 0.01;
constexpr double kWidestSpacing = 0.3;
// After a stall they widen by this, in case the density is finely rough.
constexpr double kStallWidening = 20.0;
// The relative error of a value.
constexpr double kRounding = 1e-15;
// Differences are this many times as wide as would just balance its effect.
constexpr double kClearOfRounding = 3.0;
// A climb has arrived when its step promises less than this. Beside a thin bent
// ridge the curvature is overstated, and so the promise understated: the limit
// falls with the ridge's squared thinness, down to the last.
constexpr double kArrived = 0.1;
constexpr double kByThinness = 2.0;
constexpr double kEndOfRidge = 1e-4;
// It has arrived too if steps gain less than this, though it has had time to
// learn the curvature.
constexpr double kCrawling = 3.0 * kEndOfRidge;
// A measure of the curvature holds for this many steps, and is repeated at most
// this often at one place.
constexpr int kFreshFor = 2;
constexpr int kMostMeasures = 3;
// It resolves eigenvalues of this many times its error.
constexpr double kResolved = 3.0;
// A third derivative, in standard deviations, which blurs it.
constexpr double kUsualSkew = 0.3;

int n_pairs(int d) { return d * (d - 1) / 2; }

}  // namespace

Climb::Climb(const Vector& x, double value, const Level& level, double blur)
    : level_(level), blur_(blur) {
  local_ = {x, value, Vector(x.size()), Matrix(), 1.0, level.axis};
}

double Climb::rounding() const {
  return blur_ + kRounding * (1.0 + std::abs(local_.value) + std::abs(misfit_));
}

double Climb::pace(int n) const {
  if (n_steps() < n) return kInf;
  return (heights_.back() - heights_[n_steps() - n]) / n;
}

Mode Climb::aim(const Domain& domain) const {
  Quadratic top = local_;
  const Vector step = top.best_step(domain);
  Mode mode{add_scaled(top.x, 1.0, step),
            height(domain) + top.rise(step) * level_factor(domain),
            {}};
  if (level_.known()) {
    const int k = level_.axis;
    top.curvature.data() = scaled(top.curvature.data(), level_factor(domain));
    top.x[k] = mode.x[k] = level_.best(top.x[k], misfit_, domain);
    top.curvature(k, k) =
        level_.settled_misfit() *
        square(level_.rate * level_.stretch(top.x[k], domain));
  }
  top.heat = 1.0;
  mode.root = safe_root(cholesky_inverse(top.precision_root(step, domain)));
  mode.x = domain.clamp(mode.x);
  return mode;
}

Request Climb::slope_points(int width, const Domain& domain) {
  const int d = domain.size();
  const double factor = level_factor(domain);
  Request request = level_points(domain);
  if (width == 0 && level_is_doubtful(factor)) return request;
  const Vector centre = levels_.empty() ? local_.x : request.points.back();
  const Indices axes = which(d, [&](int j) { return j != level_.axis; });
  const int n = length(axes);
  full_ = full_ || request.size() + 2 * n + n_pairs(n) <= width;

  const double error = rounding() *
                       (levels_.empty() ? 1.0 : std::min(factor, 1.0)) /
                       local_.heat;
  spacing_ =
      full_ ? std::max(kCurvatureSpacing, kClearOfRounding * std::cbrt(error))
            : std::max(kSlopeSpacing, kClearOfRounding * std::sqrt(error));
  if (stalls_ > 0) spacing_ *= kStallWidening;
  if (full_ && quadratic_) spacing_ = kWidestSpacing;
  spacing_ = std::min(spacing_, kWidestSpacing) * std::sqrt(local_.heat);
  root_ = local_.precision_root(Vector(d), domain);
  const Matrix directions = inverse_root(root_);
  const auto add = [&](int a, double sign, int b) {
    Vector x = add_scaled(centre, sign * spacing_, directions.column(a));
    if (b >= 0) x = add_scaled(x, spacing_, directions.column(b));
    request.add(x, sampling::kDifference);
  };
  for (const int a : axes) add(a, 1.0, -1);
  if (!full_) return request;
  for (const int a : axes) add(a, -1.0, -1);
  for (int a = 0; a < n; ++a) {
    for (int b = 0; b < a; ++b) add(axes[a], 1.0, axes[b]);
  }
  return request;
}

// `rises` are over the centre's value. Returns the error of what it measured,
// in the frame of the differences.
double Climb::read_curvature(const Vector& rises) {
  const int d = root_.rows();
  const Indices axes = which(d, [&](int j) { return j != level_.axis; });
  const int n = length(axes);
  Matrix bends(n, n);
  for (int a = 0, at = 2 * n; a < n; ++a) {
    bends(a, a) = -(rises[a] + rises[n + a]) / square(spacing_);
    for (int b = 0; b < a; ++b) {
      bends(a, b) = bends(b, a) =
          (rises[a] + rises[b] - rises[at++]) / square(spacing_);
    }
  }
  const double least = 4.0 * rounding() / square(spacing_) + kRounding;
  const double skew =
      quadratic_ ? 0.0 : kUsualSkew * spacing_ / std::sqrt(local_.heat);
  const Spectrum spectrum = symmetric_eigen(bends);
  Matrix half(d, n);
  for (int c = 0; c < n; ++c) {
    const double size = std::max(std::abs(spectrum.values[c]), least);
    for (int a = 0; a < n; ++a) {
      half(axes[a], c) = spectrum.vectors(a, c) * std::sqrt(size);
    }
  }
  half = multiply(root_, half);
  const double own =
      level_.known() ? local_.curvature(level_.axis, level_.axis) : 0.0;
  local_.curvature = multiply_transposed(half, half);
  if (level_.known()) local_.curvature(level_.axis, level_.axis) = own;
  n_measured_ = measured_at_ >= n_steps() - kFreshFor ? n_measured_ + 1 : 1;
  measured_at_ = n_steps();
  return std::max(least, skew);
}

void Climb::read_slope(const Vector& all, const Domain& domain) {
  const int d = domain.size();
  const bool alone = length(all) == length(levels_);
  n_alone_ = alone ? n_alone_ + 1 : 0;
  if (!levels_.empty() && !read_level(all, domain)) return;
  if (alone && d > 1) return;
  Vector rises(all.begin() + length(levels_), all.end());
  bool whole = true;
  for (double& value : rises) {
    value -= local_.value;
    whole = whole && std::abs(value) < Domain::kFar;
  }
  const Indices axes = which(d, [&](int j) { return j != level_.axis; });
  const int n = length(axes);
  const Matrix directions = inverse_root(root_);
  Vector slopes(d);
  for (int a = 0; a < n; ++a) {
    const Vector p = directions.column(axes[a]);
    const double slope =
        full_ && whole
            ? 0.5 * (rises[a] - rises[n + a]) / spacing_
            : rises[a] / spacing_ +
                  0.5 * spacing_ * dot(p, multiply(local_.curvature, p));
    if (std::abs(slope) < Domain::kFar) slopes[axes[a]] = slope;
  }
  const Vector gradient = multiply(root_, slopes);
  if (!step_.empty() && whole) {
    path_.learn(behind_.x, behind_.slopes, local_.x, gradient, rise_, domain);
  }
  if (full_ && whole && n > 0) {
    local_.gradient = gradient;
    const double error = read_curvature(rises);
    // In the old frame, the new precision's least eigenvalue.
    const Matrix turned = solve_rows(
        local_.precision_root(Vector(d), domain).transposed(), root_);
    resolved_ =
        symmetric_eigen(multiply(turned.transposed(), turned)).values[0] >
        kResolved * error;
  } else if (step_.empty()) {
    local_.gradient = gradient;
  } else {
    local_.learn(step_, gradient);
  }
  if (full_ && !(whole && n > 0)) {
    measured_at_ = n_steps();
    resolved_ = true;
  }
  full_ = false;
  plan_step(domain);
}

void Climb::plan_step(const Domain& domain) {
  const int d = domain.size();
  const double unit =
      level_.known() ? std::max(misfit_ / level_.settled_misfit(), 1.0) : 1.0;
  local_.heat = unit;
  step_ = local_.best_step(domain);
  lengths_.clear();
  values_.clear();
  phase_ = Phase::kLine;

  const double gain = local_.gain(step_, domain) / unit;
  const bool fresh = measured_at_ >= 0 && measured_at_ >= n_steps() - kFreshFor;
  const double enough = quadratic_ && fresh
                            ? kArrived
                            : std::clamp(kByThinness * local_.thinness(domain),
                                         kEndOfRidge, kArrived);
  const bool crawling = pace(learning_steps(d)) < kCrawling;
  if (gain > enough && !crawling) return;
  step_.clear();
  if (level_is_due(domain) && !crawling) {
    phase_ = Phase::kSlope;
    heights_.push_back(heights_.back());
  } else if (fresh && (resolved_ || n_measured_ >= kMostMeasures)) {
    phase_ = Phase::kArrived;
  } else {
    full_ = true;
    phase_ = Phase::kSlope;
  }
}

Request Climb::ask(int width, const Domain& domain) {
  if (phase_ == Phase::kAxes) return axis_points(domain);
  if (phase_ == Phase::kSlope) return slope_points(width, domain);
  return line_points(width, domain);
}

void Climb::tell(const Vector& values, const Domain& domain) {
  if (phase_ == Phase::kAxes) return read_axes(values, domain);
  // Values from beyond an edge can leave its model with no finite curvature. It
  // is then stuck where it last stood, and an evolution strategy may take over.
  const Climb before = *this;
  bool sound = true;
  try {
    if (phase_ == Phase::kSlope) {
      read_slope(values, domain);
    } else {
      read_line(values, domain);
    }
    local_.precision_root(Vector(domain.size()), domain);
    sound = std::isfinite(level_factor(domain));
  } catch (const std::range_error&) {
    sound = false;
  }
  if (sound) return;
  *this = before;
  phase_ = Phase::kStuck;
}

}  // namespace radisr::search
