// Reads a noise model, and follows its settings from point to point.
#include "noise.h"

#include <cmath>
#include <map>
#include <stdexcept>
#include <tuple>

#include "special.h"

namespace radisr {

namespace {

// In the order of Noise::Family, and of Noise::Setting.
constexpr std::array kFamilyNames = {"normal",  "lognormal", "t",
                                     "poisson", "negbin",    "binomial"};
constexpr std::array kSettingNames = {"sd", "relative", "phi",
                                      "df", "scale",    "size"};

double possible(double log_density) {
  return std::isfinite(log_density) ? log_density : -kInf;
}

}  // namespace

Noise::Noise(const Record& bound) : y_(bound["y"].vector()) {
  const auto* const name = std::find(kFamilyNames.begin(), kFamilyNames.end(),
                                     bound["family"].text());
  if (name == kFamilyNames.end()) {
    throw std::runtime_error("The noise family is not a built-in one.");
  }
  family_ = static_cast<Family>(name - kFamilyNames.begin());
  find_censored(bound["settings"]);
  if (counts()) {
    for (double& count : y_) count = std::round(count);
  }
  if (bound.has("root")) root_ = bound["root"].matrix();
  if (bound.has("before")) before_ = bound["before"].indices();
  find_levels(bound);
  for (int i = 0; i < size(); ++i) constants_.push_back(data_constant(i));
  for (int k = 0; k < length(levels_); ++k) {
    Level& level = levels_[k];
    relative_ |= level.value[kRelative] != 0.0 || level.unknown[kRelative] >= 0;
    const int last =
        *std::max_element(level.unknown.begin(), level.unknown.end());
    if (last >= 0) unknown_levels_.push_back(k);
    n_unknowns_ = std::max(n_unknowns_, last + 1);
  }
  for (Level& level : levels_) derive(level);
}

void Noise::find_levels(const Record& bound) {
  Levels each(size());
  for (Level& level : each) level.unknown.fill(-1);
  for (int s = 0; s < kSettings; ++s) {
    if (!bound["settings"].has(kSettingNames[s])) continue;
    const Record& setting = bound["settings"][kSettingNames[s]];
    const Vector& fixed = setting["fixed"].vector();
    const Indices index =
        setting.has("index") ? setting["index"].indices() : Indices(size());
    for (int i = 0; i < size(); ++i) {
      each[i].unknown[s] = index.at(i) - 1;
      // NaN, which an unknown has until an `x` comes, could not be sorted.
      each[i].value[s] = std::isnan(fixed.at(i)) ? 0.5 : fixed[i];
    }
  }
  const Indices gaps =
      before_.empty() ? Indices(size()) : bound["gap"].indices();
  const auto less = [](const Level& a, const Level& b) {
    return std::tie(a.value, a.unknown, a.gap, a.count) <
           std::tie(b.value, b.unknown, b.gap, b.count);
  };
  std::map<Level, int, decltype(less)> seen(less);
  for (int i = 0; i < size(); ++i) {
    each[i].gap = gaps.at(i);
    if (family_ == Family::kNegbin) each[i].count = y_[i];
    const auto [at, is_new] = seen.try_emplace(each[i], length(levels_));
    if (is_new) levels_.push_back(each[i]);
    level_of_.push_back(at->second);
  }
}

double Noise::data_constant(int i) const {
  const double y = y_[i];
  if (family_ == Family::kBinomial) {
    const double trials = levels_[level_of_[i]].value[kSize];
    return log_poisson_peak(y) + log_poisson_peak(trials - y) -
           log_poisson_peak(trials);
  }
  if (counts()) return log_poisson_peak(y);
  return -kLogRootTwoPi - (family_ == Family::kLognormal ? std::log(y) : 0.0) -
         (root_.empty() ? 0.0 : std::log(root_(i, i)));
}

void Noise::derive(Level& level) const {
  if (counts()) {
    if (family_ == Family::kNegbin) {
      level.constant = log_rising(level.value[kSize], level.count);
    }
    return;
  }
  if (level.gap > 0) {
    const double phi = level.value[kPhi];
    level.correlation = level.gap == 1 ? phi : std::pow(phi, level.gap);
    level.inverse_innovation = 1.0 / std::sqrt(1.0 - square(level.correlation));
  }
  level.inverse_sd = relative_ ? 1.0 : 1.0 / level.value[kSd];
  level.constant = std::log(level.inverse_sd * level.inverse_innovation);
  if (family_ == Family::kStudent) {
    level.constant += log_rising(level.value[kDf] / 2, 0.5);
  }
}

Noise::Range Noise::range() const {
  if (family_ == Family::kBinomial) return Range::kUnit;
  return counts() || family_ == Family::kLognormal ? Range::kPositive
                                                   : Range::kReal;
}

Noise::Work Noise::start_work() const {
  return {levels_, Vector(size()), Vector(size()), Vector(size())};
}

Noise::Work Noise::work_at(const Vector& x) const {
  Work work = start_work();
  set_unknowns(Matrix(1, length(x), x), 0, work.levels);
  return work;
}

void Noise::set_unknowns(const Matrix& x, int row, Levels& levels) const {
  if (x.cols() < n_unknowns_) {
    throw std::runtime_error("The noise was given too few of its unknowns.");
  }
  for (const int k : unknown_levels_) {
    Level& level = levels[k];
    for (int s = 0; s < kSettings; ++s) {
      if (level.unknown[s] >= 0) level.value[s] = x(row, level.unknown[s]);
    }
    derive(level);
  }
}

namespace {

int count_points(const Matrix& outputs, const Matrix& x) {
  return outputs.cols() == 1 && x.rows() > 1 ? x.rows() : outputs.cols();
}

}  // namespace

template <typename Use>
void Noise::each_point(const Matrix& outputs, const Matrix& x, Use use) const {
  const int n = count_points(outputs, x);
  if (n == 0) return;
  if (outputs.rows() != size() ||
      (n_unknowns_ > 0 && x.rows() != 1 && x.rows() != n)) {
    throw std::runtime_error("The outputs do not match the noise model.");
  }
  Work work = start_work();
  for (int j = 0; j < n; ++j) {
    if (j == 0 || x.rows() > 1) set_unknowns(x, j, work.levels);
    const double* output = outputs.col(outputs.cols() == 1 ? 0 : j);
    fill_terms(output, work);
    for (const Censored value : censored_) {
      work.terms[value.at] =
          log_tail(value, output[value.at], work.levels[level_of_[value.at]]);
    }
    use(j, work.terms);
  }
}

Vector Noise::log_likelihood(const Matrix& outputs, const Matrix& x) const {
  Vector out(count_points(outputs, x));
  each_point(outputs, x, [&](int j, const Vector& terms) {
    // Unlike sum(), this may keep several chains of additions going.
    out[j] = possible(std::reduce(terms.begin(), terms.end()));
  });
  return out;
}

Matrix Noise::log_terms(const Matrix& outputs, const Matrix& x) const {
  Matrix out(size(), count_points(outputs, x));
  each_point(outputs, x, [&](int j, const Vector& terms) {
    std::transform(terms.begin(), terms.end(), out.col(j), possible);
  });
  return out;
}

}  // namespace radisr
