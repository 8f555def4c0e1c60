#include "ladder.h"

#include "../ablation.h"
#include "../numerics/weights.h"

namespace radisr::calibrate {

namespace {

// The first population is at most exp(kHottest) times as large as the
// posterior. It is smaller than the prior by the second, as the design has seen
// that.
constexpr double kHottest = 10.0;
constexpr double kBeyondPrior = 0.7;
// No place holds mass if it lies deeper than the information, by this margin.
// The first population may lie this many times as deep, for the emulator's
// errors.
constexpr double kMargin = 10.0;
constexpr double kDeeper = 2.0;
// Each step leaves at most this share of the population effective, and raises
// the power by at least the second.
constexpr double kSlowestCooling = 0.5;
constexpr double kLeastRise = 1.3;
// An error in the log density that is as much as the next round can bear, and a
// typical one that holds the power where it is.
constexpr double kBearable = 1.6;
constexpr double kUnbearable = 1.2;
// This far below the population's middle, neither a run nor its guess counts.
constexpr double kOffSheet = 4.0;
// The reach changes by at most this factor, and ends at this many times the
// population's own spread.
constexpr double kRadiusStep = 2.0;
constexpr double kAmpleRadius = 4.0;
// What the draws' population is worth to the posterior, and its least power.
constexpr double kFlattened = 0.55;
constexpr double kFlattest = 0.35;
// The ladder ends at this share of that power.
constexpr double kLastRung = 0.5;

// The x in [low, high] at which a test stops being true, to a few percent.
template <typename Test>
double last_passing(double low, double high, Test passes) {
  while (high > 1.03 * low) {
    const double middle = std::sqrt(low * high);
    (passes(middle) ? low : high) = middle;
  }
  return low;
}

// What a population at one power is worth at another, as a share of itself.
double worth(const Population& all, double from, double to) {
  const auto log_mass = [&](double power) {
    return log_sum_exp(all.log_weights(power));
  };
  return std::exp(2.0 * log_mass(to) - log_mass(from) -
                  log_mass(2.0 * to - from));
}

// To the nearest mode.
Vector squared_distances(const Axes& axes, const Matrix& modes,
                         const Matrix& u) {
  const Matrix v = to_axes(axes, u);
  Vector out(u.rows(), kInf);
  for (int k = 0; k < modes.rows(); ++k) {
    Matrix gaps = shift_rows(v, -1.0, modes.row(k));
    for (int j = 0; j < v.cols(); ++j) {
      for (int i = 0; i < v.rows() && axes[j].periodic; ++i)
        gaps(i, j) = std::remainder(gaps(i, j), 1.0);
    }
    const Vector own = row_squares(gaps);
    for (int i = 0; i < v.rows(); ++i) out[i] = std::min(out[i], own[i]);
  }
  return out;
}

}  // namespace

// A normal in k directions is worth (power (2 - power))^(k / 2) of itself.
double flattening(const Mode& mode, int extra) {
  const double k = mode.n_fixed() + extra;
  return std::max(1.0 - std::sqrt(1.0 - std::pow(kFlattened, 2.0 / k)),
                  kFlattest);
}

// Reweighting cannot tell much of a far flatter population.
double flattening(const Population& last, double power) {
  return last_passing(std::max(0.8 * power, kFlattest), 1.0, [&](double own) {
    return worth(last, own, 1.0) < kFlattened;
  });
}

// A population lies about n_fixed / (2 power) below the mode.
Ladder::Ladder(const Mode& best, int n_noise)
    : last_power_(kLastRung * flattening(best, n_noise)) {
  const double information = best.information();
  const double least = std::max(information - kHottest, kBeyondPrior);
  const double half = 0.5 * best.n_fixed();
  power_ = last_passing(1e-30, 1.0, [&](double power) {
    return best.information(power) < least;
  });
  power_ = std::max(power_, half / (kDeeper * (information + kMargin)));
  power_ = std::min(power_, kLastRung * last_power_);
  if (!enabled("hot_rounds")) power_ = 1.0;
}

Vector Ladder::restraint(const Target& target, const Matrix& modes,
                         const Matrix& u) const {
  if (radius_ == kInf) return Vector(u.rows());
  return scaled(squared_distances(target.axes, modes, u),
                -0.5 / square(radius_));
}

// An error in the outputs costs the log density that error times the root of
// the power, which says how far the power can rise.
void Ladder::step(const Target& target, const Matrix& modes,
                  const Population& hot, const Outcome& outcome) {
  const double least =
      quantile(hot.emulated.likelihood, 0.5) - kOffSheet / power_;
  Vector errors;
  int lost = 0;
  for (int i = 0; i < length(outcome.actual); ++i) {
    errors.push_back(power_ * std::abs(std::max(outcome.actual[i], least) -
                                       std::max(outcome.emulated[i], least)));
    lost += i < outcome.n_plain && outcome.actual[i] < least ? 1 : 0;
  }
  const double usual =
      quantile({errors.begin(), errors.begin() + outcome.n_plain}, 0.5);
  const double error = norm(errors) / std::sqrt(length(errors)) + 1e-100;
  const double spread = std::sqrt(
      quantile(squared_distances(target.axes, modes, hot.u), 0.5) / target.d());
  const bool stayed = std::exchange(stayed_, usual > kUnbearable);
  if (stayed_) {
    // An emulator that keeps missing its own sheet must first learn it nearby.
    if (stayed && 2 * lost > outcome.n_plain && enabled("hot_radius"))
      radius_ = std::min(radius_, spread) / kRadiusStep;
  } else if (radius_ < kInf) {
    radius_ *= std::clamp(kUnbearable / usual, kLeastRise, kRadiusStep);
    if (radius_ > kAmpleRadius * spread) radius_ = kInf;
  } else {
    const double slowest = last_passing(power_, 1.0, [&](double power) {
      return worth(hot, power_, power) > kSlowestCooling;
    });
    power_ = std::max(
        {slowest, kLeastRise * power_, power_ * square(kBearable / error)});
    if (power_ >= last_power_) power_ = 1.0;
  }
}

}  // namespace radisr::calibrate
