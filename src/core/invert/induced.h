// The posterior that the forward emulator induces for one observation.
#ifndef RADISR_CORE_INVERT_INDUCED_H
#define RADISR_CORE_INVERT_INDUCED_H

#include <optional>

#include "../emulators/emulator.h"
#include "any_noise.h"
#include "forward.h"

namespace radisr::invert {

// One observation. It is compared with t, the emulated scores times a map: a
// channel's residual is (t - target) / (sd level + relative |t + offset|), and
// a target of NaN is a missing channel. Without `sd` the map has whitened the
// bands and projected them, and `rest` is the squared length that it dropped.
// With `any_noise`, that gives the likelihood, and the residuals are t itself.
struct Observation {
  Vector target;
  double rest = 0.0;
  double constant = 0.0;  // Of the log likelihood.
  int n_bands = 0;
  Vector sd;
  Vector relative;
  Vector offset;
  Vector covariates;
  std::optional<AnyNoise> any_noise;

  Observation() = default;
  explicit Observation(const Record& record);
  Record save() const;
};

// The prior and the noise's unknowns, tabulated along each working axis, since
// only R can evaluate them.
struct Tables {
  static constexpr double kReach = 8.0;  // An unbounded axis is in asinh(x).

  Indices bounded;
  Matrix log_prior;  // A column for each axis.
  Vector centre;
  Matrix coupling;   // The mixed second derivatives of a joint prior.
  Vector log_sigma;  // Along the last axis, if the noise level is unknown.
  Matrix unknowns;   // Along each of the last axes, for any other noise.

  explicit Tables(const Record& record);
  Record save() const;

  int size() const { return length(bounded); }
  bool has_level() const { return !log_sigma.empty(); }
  // The axes that the model sees.
  int n_parameters() const {
    return size() - (has_level() ? 1 : unknowns.cols());
  }
  double look_up(const double* column, int axis, double x) const;
  Vector prior_at(const Matrix& x) const;
  // The noise level at a position on the last axis, or 1 if it is known.
  double level_at(double x) const;
  Matrix unknowns_at(const Matrix& x) const;
};

struct Comparison {
  Matrix residuals;
  Vector squares;  // Their sums, with the observation's `rest`.
  Vector log_likelihood;
};

// It only refers to its parts, as a scene makes one for each pixel.
struct Posterior {
  const ForwardModel& forward;
  const Matrix& map;  // Empty for the identity.
  const Observation& observation;
  const Tables& tables;

  Matrix inputs(const Matrix& x) const;
  Matrix scores(const Matrix& x) const { return forward.predict(inputs(x)); }
  Matrix channels(Matrix scores) const;
  Comparison compare(const Matrix& x, Matrix scores) const;
  Vector log_density(const Matrix& x) const;
  // With `any_noise`: every band's output, in a column for each point.
  Matrix outputs(const Matrix& x) const;
};

// A posterior that holds its parts, and can be stored.
class Induced final : public FixedEmulator {
 public:
  explicit Induced(const Record& record);
  Record save() const override;
  static Record record_of(const Posterior& posterior);

  Vector predict(const Matrix& x, const Executor& executor) const override;

 private:
  ForwardModel forward_;
  Matrix map_;
  Observation observation_;
  Tables tables_;
};

}  // namespace radisr::invert

#endif
