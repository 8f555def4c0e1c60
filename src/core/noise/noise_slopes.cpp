// The gradient and the Gauss-Newton curvature of a log likelihood.
#include <cmath>

#include "../numerics/linalg.h"
#include "noise.h"

namespace radisr {

namespace {

// Keeps the slopes finite where a mean has reached the end of its range.
constexpr double kLeastOutput = 1e-100;
constexpr double kLeastShareLeft = 1e-15;
// A mean far below one count is no better known than one of a hundredth.
constexpr double kLeastVariance = 0.01;
// Below this deviance, a count is as good as met.
constexpr double kLeastDeviance = 0.02;

}  // namespace

Slopes Noise::slopes(const Vector& output, const Vector& x) const {
  Work work = work_at(x);
  const Vector inside = within_range(output);
  Slopes out =
      counts() ? count_slopes(inside, work) : continuous_slopes(inside, work);
  if (!censored_.empty()) censor_slopes(inside, work, out);
  return out;
}

Vector Noise::within_range(Vector output) const {
  if (range() == Range::kReal) return output;
  const double most = range() == Range::kUnit ? 1.0 - kLeastShareLeft : kInf;
  for (double& f : output) f = std::clamp(f, kLeastOutput, most);
  return output;
}

Slopes Noise::continuous_slopes(const Vector& output, Work& work) const {
  const int n = size();
  standardise(output.data(), work);
  const Vector z = work.errors;
  decorrelate(work);

  // `pull` becomes the slope of minus the log likelihood by `z`.
  Slopes out{Vector(n), Vector(n), {}, {}};
  Vector& pull = work.errors;
  Vector trust(n, 1.0);
  if (family_ == Family::kStudent) {
    for (int i = 0; i < n; ++i) {
      const double df = work.levels[level_of_[i]].value[kDf];
      trust[i] = (df + 1.0) / (df + square(pull[i]));
      pull[i] *= trust[i];
    }
  }
  if (!root_.empty()) pull = solve_upper(root_, std::move(pull));
  for (int i = 0; i < length(before_); ++i) {
    const Level& level = work.levels[level_of_[i]];
    pull[i] *= level.inverse_innovation;
    pull[before_[i]] -= level.correlation * pull[i];
    out.correlation.push_back(level.correlation);
    out.innovation_weight.push_back(level.inverse_innovation *
                                    std::sqrt(trust[i]));
    trust[i] = 1.0;
  }

  for (int i = 0; i < n; ++i) {
    const Level& level = work.levels[level_of_[i]];
    const double f = output[i];
    const double sd = family_ == Family::kLognormal ? level.value[kSd] * f
                                                    : error_scale(level, f);
    const double growth =
        f == 0.0 ? 0.0 : std::copysign(level.value[kRelative], f);
    out.gradient[i] = (pull[i] + (pull[i] * z[i] - 1.0) * growth) / sd;
    out.weight[i] = std::sqrt(trust[i] * square(1.0 + z[i] * growth) +
                              2.0 * square(growth)) /
                    sd;
  }
  return out;
}

// Away from the data, the weight is the slope of the deviance residual.
Slopes Noise::count_slopes(const Vector& output, Work& work) const {
  const int n = size();
  const bool binomial = family_ == Family::kBinomial;
  Vector scale(n);
  Vector met(n);
  for (int i = 0; i < n; ++i) {
    scale[i] = work.levels[level_of_[i]].value[binomial ? kSize : kScale];
    met[i] = y_[i] / scale[i];
  }
  count_terms(met.data(), work);
  const Vector best = work.terms;
  count_terms(output.data(), work);

  Slopes out{Vector(n), Vector(n), {}, {}};
  for (int i = 0; i < n; ++i) {
    const double mean = scale[i] * output[i];
    double variance = binomial ? mean * (1.0 - output[i]) : mean;
    if (family_ == Family::kNegbin) {
      variance += square(mean) / work.levels[level_of_[i]].value[kSize];
    }
    const double deviance = 2.0 * (best[i] - work.terms[i]);
    out.gradient[i] = scale[i] * (y_[i] - mean) / variance;
    out.weight[i] =
        deviance > kLeastDeviance
            ? std::abs(out.gradient[i]) / std::sqrt(deviance)
            : scale[i] / std::sqrt(std::max(variance, kLeastVariance));
  }
  return out;
}

Matrix Noise::whiten(const Slopes& slopes, Matrix changes) const {
  for (int j = 0; j < changes.cols(); ++j) {
    double* change = changes.col(j);
    for (int i = 0; i < size(); ++i) change[i] *= slopes.weight[i];
    for (int i = length(before_) - 1; i >= 0; --i) {
      change[i] = (change[i] - slopes.correlation[i] * change[before_[i]]) *
                  slopes.innovation_weight[i];
    }
  }
  if (root_.empty()) return changes;
  return solve_rows(changes.transposed(), root_).transposed();
}

}  // namespace radisr
