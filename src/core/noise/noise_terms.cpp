// The log terms at one point. A fit works through millions of points, so each
// family gathers what it needs the logs of, and takes them together.
#include <cmath>

#include "../numerics/linalg.h"
#include "noise.h"
#include "special.h"

namespace radisr {

namespace {

// A solver's rounding can leave a count that has died out just below zero, or a
// share just beyond its ends.
constexpr double kRounding = 1e-4;

// A count against its mean, as a ratio whose log the count multiplies.
double count_ratio(double count, double mean) {
  return count > 0.0 ? mean / count : 1.0;
}

}  // namespace

double Noise::without_rounding(double mean) {
  if (mean > 0.0) return mean;
  return mean > -kRounding ? 0.0 : kNaN;
}

double Noise::error_scale(const Level& level, double output) const {
  return level.value[kSd] + level.value[kRelative] * std::abs(output);
}

double Noise::expected_count(const Level& level, double output) const {
  if (family_ == Family::kBinomial) {
    const bool share = output > -kRounding && output < 1.0 + kRounding;
    return share ? level.value[kSize] * std::clamp(output, 0.0, 1.0) : kNaN;
  }
  return without_rounding(level.value[kScale] * output);
}

// Leaves the errors' scales in `logs`, if they depend on the output.
void Noise::standardise(const double* output, Work& work) const {
  const int n = size();
  Vector& z = work.errors;
  if (family_ == Family::kLognormal) {
    for (int i = 0; i < n; ++i) z[i] = y_[i] / output[i];
    take_logs(z);
    for (int i = 0; i < n; ++i) z[i] *= work.levels[level_of_[i]].inverse_sd;
  } else if (relative_) {
    for (int i = 0; i < n; ++i) {
      work.logs[i] = error_scale(work.levels[level_of_[i]], output[i]);
      z[i] = (y_[i] - output[i]) / work.logs[i];
    }
  } else {
    for (int i = 0; i < n; ++i) {
      z[i] = (y_[i] - output[i]) * work.levels[level_of_[i]].inverse_sd;
    }
  }
}

void Noise::decorrelate(Work& work) const {
  Vector& z = work.errors;
  if (!root_.empty()) z = solve_lower(root_, std::move(z));
  for (int i = length(before_) - 1; i >= 0; --i) {
    const Level& level = work.levels[level_of_[i]];
    z[i] =
        (z[i] - level.correlation * z[before_[i]]) * level.inverse_innovation;
  }
}

Vector Noise::residuals(const Vector& output, const Vector& x) const {
  Work work = work_at(x);
  standardise(output.data(), work);
  decorrelate(work);
  return work.errors;
}

void Noise::fill_terms(const double* output, Work& work) const {
  if (counts()) {
    count_terms(output, work);
  } else {
    continuous_terms(output, work);
  }
}

void Noise::continuous_terms(const double* output, Work& work) const {
  const int n = size();
  standardise(output, work);
  decorrelate(work);
  Vector& z = work.errors;
  Vector& terms = work.terms;
  if (family_ == Family::kStudent) {
    for (int i = 0; i < n; ++i) {
      z[i] = square(z[i]) / work.levels[level_of_[i]].value[kDf];
      terms[i] = 1.0 + z[i];
    }
    take_logs(terms);
    for (int i = 0; i < n; ++i) {
      const Level& level = work.levels[level_of_[i]];
      terms[i] = constants_[i] + level.constant -
                 0.5 * (level.value[kDf] + 1.0) * mend_log1p(z[i], terms[i]);
    }
  } else {
    for (int i = 0; i < n; ++i) {
      terms[i] = constants_[i] + work.levels[level_of_[i]].constant -
                 0.5 * square(z[i]);
    }
  }
  if (relative_) {
    take_logs(work.logs);
    for (int i = 0; i < n; ++i) terms[i] -= work.logs[i];
  }
}

// Each term is measured from its peak, so that large counts lose no digits.
void Noise::count_terms(const double* output, Work& work) const {
  const int n = size();
  Vector& mean = work.errors;
  Vector& terms = work.terms;
  Vector& logs = work.logs;
  const auto level = [&](int i) -> const Level& {
    return work.levels[level_of_[i]];
  };
  for (int i = 0; i < n; ++i) {
    mean[i] = expected_count(level(i), output[i]);
    terms[i] = count_ratio(y_[i], mean[i]);
  }
  take_logs(terms);
  for (int i = 0; i < n; ++i) terms[i] = constants_[i] + y_[i] * terms[i];
  if (family_ == Family::kPoisson) {
    for (int i = 0; i < n; ++i) terms[i] += y_[i] - mean[i];
  } else if (family_ == Family::kNegbin) {
    for (int i = 0; i < n; ++i) logs[i] = 1.0 + mean[i] / level(i).value[kSize];
    take_logs(logs);
    for (int i = 0; i < n; ++i) {
      const double k = level(i).value[kSize];
      terms[i] += level(i).constant + y_[i] -
                  (k + y_[i]) * mend_log1p(mean[i] / k, logs[i]);
    }
  } else {
    for (int i = 0; i < n; ++i) {
      const double trials = level(i).value[kSize];
      logs[i] = count_ratio(trials - y_[i], trials - mean[i]);
    }
    take_logs(logs);
    for (int i = 0; i < n; ++i) {
      const double failures = level(i).value[kSize] - y_[i];
      terms[i] = std::isnan(mean[i]) ? kNaN : terms[i] + failures * logs[i];
    }
  }
}

}  // namespace radisr
