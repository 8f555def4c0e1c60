// Monotone maps of each working coordinate, to axes on which 1 is a long way.
//
// A parameter of one sign may be taken in its log, in which products are
// straight. A bounded one may then go through the normal quantile, which makes
// a flat density normal. A periodic one is cut open opposite its `centre`.
#ifndef RADISR_CORE_CALIBRATE_AXES_H
#define RADISR_CORE_CALIBRATE_AXES_H

#include "../numerics/arrays.h"
#include "../sampling/domain.h"

namespace radisr::calibrate {

using sampling::Domain;

struct Axis {
  bool bounded = false;
  bool periodic = false;
  // Where the parameter is zero: at or beyond a bound, or NaN if it has no log.
  double pole = kNaN;
  double unit = 1.0;
  double centre = 0.5;
  bool logged = false;
  // Whether the coordinate is the normal score of a log-uniform prior. The axis
  // undoes that, and so is the parameter's log, between bounds.
  bool scored = false;
  bool probit = false;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("bounded", self.bounded);
    visit("periodic", self.periodic);
    visit("pole", self.pole);
    visit("unit", self.unit);
    visit("centre", self.centre);
    visit("logged", self.logged);
    visit("scored", self.scored);
    visit("probit", self.probit);
  }

  bool has_log() const { return !std::isnan(pole); }
  double lower() const;
  double upper() const;
  // Of a bounded axis; otherwise of a stretch that covers its usual values.
  double width() const { return bounded ? upper() - lower() : 3.0; }

  // In place, for n values. `from` adds log |du / dv| to `log_jacobian`.
  void to(double* x, int n) const;
  void from(double* x, int n, double* log_jacobian) const;
};

inline double normal_below(double x) {
  return 0.5 * std::erfc(-x * std::sqrt(0.5));
}

// Kish's, for plain weights.
inline double effective_count(const Vector& weights) {
  return square(sum(weights)) / dot(weights, weights);
}

using Axes = std::vector<Axis>;

// A climb that may sink far into a log finds the outputs flat there, and stays.
// A noise level has no such limit.
constexpr double kModelFloor = 0.04;
constexpr double kNoiseFloor = 1e-30;

// Every axis that has a log is in it. A pole on a bound is first moved out by
// `floor` times the prior's `middle`.
Axes log_axes(const Domain& domain, const Vector& middle, const Indices& scored,
              double floor);

// The points are rows.
Matrix to_axes(const Axes& axes, Matrix u);
Matrix from_axes(const Axes& axes, Matrix v, Vector* log_jacobian = nullptr);
Vector to_axes(const Axes& axes, const Vector& u);
Vector from_axes(const Axes& axes, const Vector& v);

// The rows of `v` that lie between the ends of every axis.
Indices rows_inside(const Axes& axes, const Matrix& v);

// to - from, the short way round.
Vector gap_between(const Axes& axes, const Vector& from, Vector to);

// Cuts each periodic axis at the widest gap between the points.
Axes cut_at_gaps(Axes axes, const Matrix& u);

}  // namespace radisr::calibrate

#endif
