// Values that are known only to lie at or beyond a limit.
#include <cmath>

#include "noise.h"
#include "special.h"

namespace radisr {

namespace {

// Beyond this `df` or `size`, a family's tails are those of its limit to eight
// digits, and working them out would lose more.
constexpr double kMostShape = 1e8;

}  // namespace

void Noise::find_censored(const Record& settings) {
  if (!settings.has("lower")) return;
  const Vector& lower = settings["lower"]["fixed"].vector();
  const Vector& upper = settings["upper"]["fixed"].vector();
  for (int i = 0; i < size(); ++i) {
    if (y_[i] <= lower.at(i)) {
      censored_.push_back({i, -1.0});
      y_[i] = counts() ? std::floor(lower[i]) : lower[i];
    } else if (y_[i] >= upper.at(i)) {
      censored_.push_back({i, 1.0});
      y_[i] = counts() ? std::ceil(upper[i]) : upper[i];
    }
  }
}

double Noise::log_tail(Censored value, double output,
                       const Level& level) const {
  const double limit = y_[value.at];
  if (family_ == Family::kLognormal) {
    // An output that has died out is surely below any limit.
    const double gap = std::log(limit / without_rounding(output));
    return log_normal_tail(value.side * gap / level.value[kSd]);
  }
  if (!counts()) {
    const double z = value.side * (limit - output) / error_scale(level, output);
    return family_ == Family::kNormal
               ? log_normal_tail(z)
               : log_student_tail(z, std::min(level.value[kDf], kMostShape));
  }
  const double mean = expected_count(level, output);
  if (std::isnan(mean)) return kNaN;
  // The count is at least `edge`, or else below it.
  const bool above = value.side > 0.0;
  const double edge = above ? limit : limit + 1.0;
  if (family_ == Family::kPoisson) return log_poisson_tail(edge, mean, above);
  const bool binomial = family_ == Family::kBinomial;
  const double size = level.value[kSize];
  const double shape =
      binomial ? size - edge + 1.0 : std::min(size, kMostShape);
  const double odds = mean / (binomial ? size - mean : shape);
  return above ? log_beta_below(odds, edge, shape)
               : log_beta_below(1.0 / odds, shape, edge);
}

// A tail changes with the output by the density at the limit, times the `drift`
// of the distribution there. Its weight is the slope of the deviance residual.
void Noise::censor_slopes(const Vector& output, Work& work,
                          Slopes& slopes) const {
  fill_terms(output.data(), work);
  for (const Censored value : censored_) {
    const int i = value.at;
    const Level& level = work.levels[level_of_[i]];
    const double f = output[i];
    const double size = level.value[kSize];
    double drift = y_[i] / f;
    if (family_ == Family::kNormal || family_ == Family::kStudent) {
      drift = 1.0 + (y_[i] - f) / error_scale(level, f) *
                        std::copysign(level.value[kRelative], f);
    } else if (family_ == Family::kBinomial && value.side < 0.0) {
      drift = (size - y_[i]) / (1.0 - f);
    } else if (counts() && value.side < 0.0) {
      drift = level.value[kScale];
      if (family_ == Family::kNegbin)
        drift *= (size + y_[i]) / (size + drift * f);
    }
    const double tail = log_tail(value, f, level);
    const bool certain = tail >= 0.0;
    slopes.gradient[i] =
        certain ? 0.0 : value.side * drift * std::exp(work.terms[i] - tail);
    slopes.weight[i] =
        certain ? 0.0 : std::abs(slopes.gradient[i]) / std::sqrt(-2.0 * tail);
  }
}

}  // namespace radisr
