#include "marquardt.h"

#include "../ablation.h"
#include "../kernels/simd.h"

namespace radisr::calibrate {

namespace {

// Far enough to cross a smooth prior in a few steps.
constexpr double kFirstRadius = 0.15;
constexpr double kMostRadius = 0.4;
// A difference changes the output by this many noise levels: more than a
// solver's error, and too little to bend.
constexpr double kDifference = 0.3;
constexpr double kFirstDifference = 1e-4;
constexpr double kLeastDifference = 1e-7;
constexpr double kMostDifference = 0.01;
// A step goes this far towards a bound, on which models often degenerate.
constexpr double kTowardsBound = 0.95;
// Shares of its foreseen gain that make a step good, and poor.
constexpr double kGood = 0.6;
constexpr double kPoor = 0.25;
// A top is near when less than this many tolerances are foreseen.
constexpr double kNearTop = 20.0;
// A parameter is scanned if it keeps this share of the variance that it would
// have with no data. Its line has so many points, of which one must gain this.
constexpr double kLoose = 0.2;
constexpr int kPoints = 4;
constexpr double kScanGain = 0.3;
constexpr int kMostTries = 3;
constexpr int kMostMisses = 6;
constexpr int kMostJacobians = 60;

// A hair inside its bounds. A periodic axis has none.
double lowest(const Axis& axis) {
  return axis.periodic ? -kInf : axis.lower() + 1e-9;
}

double highest(const Axis& axis) {
  return axis.periodic ? kInf : axis.upper() - 1e-9;
}

Vector held_inside(const Axes& axes, Vector v) {
  for (int j = 0; j < length(v); ++j) {
    v[j] = std::min(std::max(v[j], lowest(axes[j])), highest(axes[j]));
  }
  return v;
}

}  // namespace

Marquardt::Marquardt(const Vector& v, const Vector& w, double tolerance,
                     bool scans)
    : points_(one_row(v)),
      tolerance_(tolerance),
      differences_(v.size(), kFirstDifference),
      radius_(kFirstRadius),
      scans_(scans) {
  place_.v = v;
  place_.noise.w = w;
}

void Marquardt::tell(const Target& target, const Matrix& outputs) {
  if (scanning_) return take_scan(target, outputs);
  if (!varied_.empty()) {
    take_differences(target, outputs);
  } else if (has_slopes()) {
    take_trial(target, outputs.data());
  } else {
    place_.output = outputs.data();
    place_.log_prior = target.log_prior(points_)[0];
    place_.noise =
        target.best_noise(place_.output, from_axes(target.axes, place_.v),
                          place_.noise.w, tolerance_);
    points_ = {};
    if (place_.height() > -kInf) ask_differences(target);
  }
  if (has_ended() && has_slopes()) ask_scan(target);
}

void Marquardt::give_up(const Target& target) {
  varied_ = {};
  ask_scan(target);
}

// Each line moves one parameter that the data leave loose, and the others as
// they would follow it. The later lines hold that parameter.
void Marquardt::ask_scan(const Target& target) {
  const int d = target.d();
  points_ = {};
  if (!scans_ || n_jacobians_ >= kMostJacobians) return;
  Matrix precision = gram(linear_.slopes);
  Vector widths(d);
  for (int j = 0; j < d; ++j) {
    widths[j] = std::min(target.axes[j].width(),
                         std::sqrt(12.0 / (prior_curvature_(j, j) + 1e-300)));
    precision(j, j) += 12.0 / square(widths[j]);
  }
  Matrix covariance = cholesky_inverse(safe_root(precision));
  const double jitter = std::fmod(0.5 + 0.618 * n_jacobians_, 1.0);
  for (int line = 0; line < d; ++line) {
    Vector shares(d);
    for (int j = 0; j < d; ++j)
      shares[j] = 12.0 * covariance(j, j) / square(widths[j]);
    const int j = which_max(shares);
    if (shares[j] < kLoose) break;
    const Vector along = scaled(covariance.column(j), 1.0 / covariance(j, j));
    const Axis& axis = target.axes[j];
    const double first = axis.bounded ? axis.lower() : -0.5 * widths[j];
    const double span = axis.bounded ? axis.width() : widths[j];
    for (int k = 0; k < kPoints; ++k) {
      const double to = first + span * (k + 0.1 + 0.8 * jitter) / kPoints;
      points_.append(one_row(held_inside(
          target.axes, add_scaled(place_.v, to - place_.v[j], along))));
    }
    gemm(d, d, 1, -covariance(j, j), along.data(), d, {along.data(), 0, 1},
         covariance.col(0), d);
  }
  if (!has_ended() && !enabled("plateau_scans")) points_ = {};
  scanning_ = !has_ended();
}

void Marquardt::take_scan(const Target& target, const Matrix& outputs) {
  const Matrix tried = std::exchange(points_, {});
  const Matrix u = from_axes(target.axes, tried);
  const Vector fits = target.likelihood(outputs, {one_row(place_.noise.x), u});
  const int best = which_max(fits);
  scanning_ = false;
  if (!(fits[best] > place_.noise.log_likelihood + kScanGain)) return;
  const double log_prior = target.log_prior(tried.slice(best, best + 1))[0];
  if (fits[best] + log_prior < place_.noise.log_likelihood + place_.log_prior)
    return;
  place_.v = tried.row(best);
  place_.output = outputs.column(best);
  place_.log_prior = log_prior;
  place_.noise.log_likelihood = fits[best];
  heights_.clear();
  radius_ = 0.5 * kFirstRadius;
  ask_differences(target);
}

// The sides alternate, so that their bias does not hold the climb off the top.
void Marquardt::ask_differences(const Target& target) {
  const int d = target.d();
  varied_ = sequence(0, d);
  points_ = Matrix::from_rows(std::vector<Vector>(d, place_.v), d);
  for (int j = 0; j < d; ++j) {
    double h = differences_[j];
    if (n_jacobians_ % 2 == 1) h = -h;
    const double to = place_.v[j] + h;
    if (to < lowest(target.axes[j]) || to > highest(target.axes[j])) h = -h;
    points_(j, j) += h;
  }
}

// A difference that crosses into a solver's failures is taken the other way.
void Marquardt::take_differences(const Target& target, const Matrix& outputs) {
  const bool again = !jacobian_.empty();
  if (!again) jacobian_ = Matrix(outputs.rows(), target.d());
  Indices failed;
  for (int k = 0; k < length(varied_); ++k) {
    const int j = varied_[k];
    const double h = points_(k, j) - place_.v[j];
    for (int i = 0; i < outputs.rows(); ++i) {
      const double slope = (outputs(i, k) - place_.output[i]) / h;
      jacobian_(i, j) = std::isfinite(slope) ? slope : 0.0;
    }
    points_(k, j) = place_.v[j] - h;
    if (!again && std::isnan(outputs(target.likelihood.observed()[0], k)) &&
        points_(k, j) > lowest(target.axes[j]) &&
        points_(k, j) < highest(target.axes[j])) {
      failed.push_back(k);
    }
  }
  varied_ = select(varied_, failed);
  points_ = points_.select(failed);
  if (failed.empty()) take_jacobian(target);
}

void Marquardt::take_jacobian(const Target& target) {
  const Vector u = from_axes(target.axes, place_.v);
  place_.noise =
      target.best_noise(place_.output, u, place_.noise.w, 0.5 * tolerance_);
  linear_ = target.likelihood.linearise(
      place_.output, {one_row(place_.noise.x), one_row(u)}, jacobian_);
  const bool flat = dot(jacobian_.data(), jacobian_.data()) == 0.0;
  jacobian_ = {};
  place_.residual = target.likelihood.residual(linear_, place_.output);
  if (!std::isfinite(norm(linear_.slopes.data()) + norm(place_.residual))) {
    n_jacobians_ = 0;
    return;
  }
  expand_prior(target);
  heights_.push_back(place_.height());
  ++n_jacobians_;
  moved_ = false;
  misses_ = 0;

  const double wanted = std::max(kDifference, 0.01 * norm(place_.residual));
  const double used = max_of(differences_);
  const Vector squares = row_squares(linear_.slopes.transposed());
  for (int j = 0; j < target.d(); ++j) {
    differences_[j] = std::clamp(wanted / std::sqrt(squares[j]),
                                 kLeastDifference, kMostDifference);
  }
  // Outputs that are rounded show no slope over a short difference.
  if (flat && used < kMostDifference) return ask_differences(target);

  hope_ = propose(target, kMostRadius).gain;
  const bool at_top =
      hope_ < tolerance_ / 3.0 ||
      (hope_ < kNearTop * tolerance_ && recent_gain(1) < 2.0 * tolerance_);
  const bool stuck =
      recent_gain(4) < tolerance_ || n_jacobians_ >= kMostJacobians;
  if (!at_top && !stuck) ask_step(target, propose(target, radius_));
}

// A custom likelihood may itself depend on the parameters, as the prior does.
void Marquardt::expand_prior(const Target& target) {
  constexpr double kStep = 1e-4;
  Matrix near = stencil(target.d());
  for (int j = 0; j < target.d(); ++j) {
    const double centre =
        std::min(std::max(place_.v[j], lowest(target.axes[j]) + kStep),
                 highest(target.axes[j]) - kStep);
    for (int i = 0; i < near.rows(); ++i) {
      near(i, j) = centre + kStep * near(i, j);
    }
  }
  Vector values = target.log_prior(near);
  if (target.likelihood.is_custom()) {
    values = add_scaled(
        values, 1.0,
        target.likelihood(one_column(place_.output),
                          {linear_.given.x, from_axes(target.axes, near)}));
  }
  const Expansion prior = read_stencil(values, target.d(), kStep);
  prior_gradient_ = prior.gradient;
  prior_curvature_ = made_positive(prior.curvature, 0.0);
}

Vector Marquardt::gradient() const {
  return add_scaled(prior_gradient_, 1.0,
                    multiply(place_.residual, linear_.slopes));
}

// What the last n Jacobians gained together.
double Marquardt::recent_gain(int n) const {
  const int k = length(heights_);
  return k > n ? heights_[k - 1] - heights_[k - 1 - n] : kInf;
}

bool Marquardt::is_hopeless(double gap) const {
  return !moved_ && !scanning_ && !heights_.empty() &&
         (recent_gain(2) < gap / 20.0 ||
          (hope_ < gap / 100.0 && recent_gain(1) < gap / 5.0));
}

// What is left to gain is then small beside the errors' own sum of squares.
bool Marquardt::is_near_top(const Target& target) const {
  return hope_ < 0.1 * length(target.likelihood.observed());
}

Step Marquardt::propose(const Target& target, double radius) const {
  Expansion model{gradient(), gram(linear_.slopes)};
  model.curvature.data() =
      add_scaled(model.curvature.data(), 1.0, prior_curvature_.data());
  Vector low(target.d());
  Vector high(target.d());
  for (int j = 0; j < target.d(); ++j) {
    const Axis& axis = target.axes[j];
    low[j] = kTowardsBound * std::min(lowest(axis) - place_.v[j], 0.0);
    high[j] = kTowardsBound * std::max(highest(axis) - place_.v[j], 0.0);
  }
  return trust_region_step(model, low, high, radius);
}

void Marquardt::ask_step(const Target& target, Step step) {
  step_ = std::move(step);
  tries_ = 0;
  trial_ = {};
  if (!(step_.gain > 0.0)) return reject_trial(target);
  points_ = one_row(add_scaled(place_.v, 1.0, step_.change));
}

// Near the top, the noise follows each step.
void Marquardt::take_trial(const Target& target, const Vector& output) {
  Place found{
      points_.data(), output, place_.noise, target.log_prior(points_)[0], {}};
  const Vector u = from_axes(target.axes, found.v);
  found.noise.log_likelihood = target.likelihood(
      one_column(output), {one_row(found.noise.x), one_row(u)})[0];
  if (is_near_top(target) && target.q() > 1 && found.height() > -kInf) {
    found.noise = target.best_noise(output, u, found.noise.w, 0.5 * tolerance_);
  }
  points_ = {};
  if (found.height() > trial_.height()) {
    found.residual = target.likelihood.residual(linear_, output);
    trial_ = std::move(found);
    const Vector next = ++tries_ < kMostTries ? better_try(target) : Vector();
    if (!next.empty() && enabled("step_corrections")) {
      points_ = one_row(held_inside(target.axes, next));
      return;
    }
  }
  if (trial_.height() > place_.height()) {
    accept_trial(target);
  } else {
    reject_trial(target);
  }
}

// Where to try the step again, or nowhere.
Vector Marquardt::better_try(const Target& target) const {
  const Vector change = add_scaled(trial_.v, -1.0, place_.v);
  const double gain = trial_.height() - place_.height();
  if (gain >= kGood * step_.gain) {
    // Near the top of a fit with large residuals, Gauss-Newton can put the
    // curvature far too high. The parabola through the gain shows that.
    const double rise = dot(change, gradient());
    const double factor = std::min(0.5 * rise / std::max(rise - gain, rise / 8),
                                   kMostRadius / norm(change));
    const bool short_of_top = is_near_top(target) && factor > 1.6;
    return short_of_top ? add_scaled(place_.v, factor, change) : Vector();
  }
  Vector pull = add_scaled(prior_gradient_, 1.0,
                           multiply(trial_.residual, linear_.slopes));
  pull = add_scaled(pull, -1.0, multiply(prior_curvature_, change));
  pull = add_scaled(pull, -step_.damping, change);
  const Vector correction = multiply(step_.inverse, pull);
  const double promise =
      0.5 * dot(correction, pull) + step_.damping * dot(correction, change);
  const bool worth_a_run = norm(correction) < 0.8 * norm(step_.change) &&
                           promise > 0.3 * (step_.gain - gain);
  return worth_a_run ? add_scaled(trial_.v, 1.0, correction) : Vector();
}

// A short step that lands on the top as foreseen needs no Jacobian to show it.
void Marquardt::accept_trial(const Target& target) {
  const Vector change = add_scaled(trial_.v, -1.0, place_.v);
  const double quality = (trial_.height() - place_.height()) / step_.gain;
  prior_gradient_ =
      add_scaled(prior_gradient_, -1.0, multiply(prior_curvature_, change));
  place_ = std::exchange(trial_, {});
  moved_ = true;
  const double size = std::max(norm(change), norm(step_.change));
  if (quality > kGood) {
    radius_ = std::min(std::max(radius_, 2.0 * size), kMostRadius);
  } else if (quality < kPoor) {
    radius_ = 0.5 * size;
  }
  const bool stretched = quality > 1.0 && tries_ > 1;
  const bool as_foreseen = !stretched && hope_ < 1.5 * kNearTop * tolerance_ &&
                           size < 0.05 && step_.damping == 0.0 &&
                           std::abs(quality - 1.0) < 0.3 &&
                           propose(target, radius_).gain <= 0.5 * tolerance_;
  if (!as_foreseen) return ask_differences(target);
  place_.noise =
      target.best_noise(place_.output, from_axes(target.axes, place_.v),
                        place_.noise.w, 0.5 * tolerance_);
}

// The climb ends when a shorter step could gain nothing.
void Marquardt::reject_trial(const Target& target) {
  const double size = norm(step_.change);
  points_ = {};
  if (size == 0.0 || ++misses_ >= kMostMisses) return;
  radius_ = 0.25 * size;
  Step shorter = propose(target, radius_);
  if (shorter.gain > 0.1 * tolerance_) ask_step(target, std::move(shorter));
}

}  // namespace radisr::calibrate
