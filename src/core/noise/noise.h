// The likelihood of one set of data under a built-in noise family.
//
// `outputs` has a column for each point and a row for each value of the data,
// so none for a gap. `x` holds the noise's unknowns on the user's scale: one
// row, or a row for each point. One column may also serve many rows of `x`. All
// methods are const and safe on threads.
#ifndef RADISR_CORE_NOISE_NOISE_H
#define RADISR_CORE_NOISE_NOISE_H

#include <array>
#include <cstdint>

#include "../record.h"

namespace radisr {

struct Slopes {
  Vector gradient;
  // Puts each output on the scale of its error. Far from the data these are the
  // weights of Gauss-Newton, and near them the roots of Fisher's information.
  Vector weight;
  // In a series: each error's correlation with the one before it, and the
  // weight of what is new in it. Otherwise empty.
  Vector correlation;
  Vector innovation_weight;
};

class Noise {
 public:
  using Slopes = radisr::Slopes;
  // Where the family's outputs must lie.
  enum class Range : std::uint8_t { kReal, kPositive, kUnit };

  Noise() = default;
  explicit Noise(const Record& bound);  // noise_for_core(noise_over(...)) in R.
  int size() const { return length(y_); }
  const Vector& data() const { return y_; }
  Range range() const;

  // -Inf where an output is NaN or impossible.
  Vector log_likelihood(const Matrix& outputs, const Matrix& x) const;
  // The same for each value. If errors are correlated, a term is conditional on
  // the values before it.
  Matrix log_terms(const Matrix& outputs, const Matrix& x) const;

  // At one output: the gradient of the log likelihood, and weights such that
  // W = whiten(slopes, J) makes W'W its Gauss-Newton curvature.
  Slopes slopes(const Vector& output, const Vector& x) const;
  Matrix whiten(const Slopes& slopes, Matrix changes) const;

  // The errors, standardised and made independent. Not for counts, nor for
  // censored values.
  Vector residuals(const Vector& output, const Vector& x) const;

 private:
  enum class Family : std::uint8_t {
    kNormal,
    kLognormal,
    kStudent,
    kPoisson,
    kNegbin,
    kBinomial
  };
  enum Setting : std::uint8_t {
    kSd,
    kRelative,
    kPhi,
    kDf,
    kScale,
    kSize,
    kSettings
  };

  // What values with the same settings share. Most data have only a few levels,
  // so a new `x` costs a few logs, and not some for each value.
  struct Level {
    std::array<double, kSettings> value{};
    std::array<int, kSettings> unknown{};  // The column of `x`, or -1.
    int gap = 0;         // Steps since the value before, or 0 for the first.
    double count = 0.0;  // The value itself, if `constant` depends on it.

    double inverse_sd = 0.0;
    double correlation = 0.0;
    double inverse_innovation = 1.0;
    double constant = 0.0;  // Its part of a log term.
  };
  using Levels = std::vector<Level>;

  // A value that is known only to lie at or beyond its limit, which `y_` holds.
  struct Censored {
    int at;
    double side;  // -1 below a lower limit, and 1 above an upper one.
  };

  // The space that one call works in. Vectors have an element for each value.
  struct Work {
    Levels levels;
    Vector terms, errors, logs;
  };

  bool counts() const { return family_ >= Family::kPoisson; }
  void find_levels(const Record& bound);
  void find_censored(const Record& settings);
  double data_constant(int i) const;
  void derive(Level& level) const;
  Work start_work() const;
  Work work_at(const Vector& x) const;
  void set_unknowns(const Matrix& x, int row, Levels& levels) const;
  template <typename Use>
  void each_point(const Matrix& outputs, const Matrix& x, Use use) const;

  static double without_rounding(double mean);
  double error_scale(const Level& level, double output) const;
  double expected_count(const Level& level, double output) const;
  void standardise(const double* output, Work& work) const;
  void decorrelate(Work& work) const;
  void fill_terms(const double* output, Work& work) const;
  void continuous_terms(const double* output, Work& work) const;
  void count_terms(const double* output, Work& work) const;
  Slopes continuous_slopes(const Vector& output, Work& work) const;
  Slopes count_slopes(const Vector& output, Work& work) const;
  Vector within_range(Vector output) const;
  double log_tail(Censored value, double output, const Level& level) const;
  void censor_slopes(const Vector& output, Work& work, Slopes& slopes) const;

  Family family_ = Family::kNormal;
  Vector y_;
  Vector constants_;  // The part of each log term that only the data decide.
  Levels levels_;
  Indices level_of_;
  Indices unknown_levels_;
  std::vector<Censored> censored_;
  int n_unknowns_ = 0;
  bool relative_ = false;
  Indices before_;  // The value before each in its series. Empty if no series.
  Matrix root_;     // Of the errors' correlations, if a covariance was given.
};

}  // namespace radisr

#endif
