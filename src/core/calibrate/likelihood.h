// The likelihood of one observation as a function of the model's outputs,
// whether its noise is built in or is the user's own function.
#ifndef RADISR_CORE_CALIBRATE_LIKELIHOOD_H
#define RADISR_CORE_CALIBRATE_LIKELIHOOD_H

#include <functional>

#include "../executor.h"
#include "../noise/noise.h"
#include "axes.h"

namespace radisr::calibrate {

// What a likelihood needs besides outputs: the noise's unknowns on the user's
// scale, and the model's own parameters. Each has one row, or one a point.
struct Given {
  Matrix x;
  Matrix u;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("x", self.x);
    visit("u", self.u);
  }

  Given slice(int begin, int end) const {
    return {x.rows() > 1 ? x.slice(begin, end) : x,
            u.rows() > 1 ? u.slice(begin, end) : u};
  }
};

// The likelihood as a local least-squares problem. A step s of the parameters
// gains b'As - |As|^2 / 2, where A is `slopes` and b is the residual.
struct Linearisation {
  Matrix slopes;
  Matrix directions;  // The changes of the outputs along which b is measured.
  Matrix mixing;      // From those measures to b, for a custom likelihood.
  Given given;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("slopes", self.slopes);
    visit("directions", self.directions);
    visit("mixing", self.mixing);
    visit("given", self.given);
  }
};

// The steps, as rows, at which a function gives its gradient and curvature.
Matrix stencil(int d);

struct Expansion {
  Vector gradient;
  Matrix curvature;  // Minus the Hessian.
};

// From the values at the stencil, whose steps have the length `step`. What is
// not finite counts as zero.
Expansion read_stencil(const Vector& values, int d, double step = 1.0);

// The matrix with each eigenvalue made positive, and at least `least`.
Matrix made_positive(const Matrix& curvature, double least);

class Likelihood {
 public:
  // Runs on the main thread. An error is passed on only at `real` outputs.
  using Custom =
      std::function<Vector(const Matrix& outputs, const Given&, bool real)>;

  // `y` has a value for each output, with NaN for a gap.
  Likelihood(Vector y, Noise noise, Custom custom, const Executor& executor);

  bool is_custom() const { return static_cast<bool>(custom_); }
  int n_outputs() const { return length(y_); }
  const Indices& observed() const { return observed_; }
  Noise::Range range() const;

  // `outputs` has a column for each point, or one for all.
  Vector operator()(const Matrix& outputs, const Given& given,
                    bool real = false) const;

  // One over the scale of each output's error, or 0 where there are no data.
  Vector weights(const Vector& output, const Given& given) const;

  // The data less the output, as errors that should be independent.
  Vector errors(const Vector& output, const Given& given) const;

  Linearisation linearise(const Vector& output, const Given& given,
                          const Matrix& jacobian) const;
  Vector residual(const Linearisation& at, const Vector& output) const;

  // For each column of `changes`, a multiple of at most `most` over which the
  // log likelihood is about quadratic.
  Vector quadratic_reach(const Vector& output, const Given& given,
                         const Matrix& changes, double most) const;

  // At the output plus each column of `changes`.
  Vector around(const Vector& output, Matrix changes, const Given& given) const;

 private:
  Matrix observed_rows(const Matrix& outputs) const;
  Linearisation linearise_by_differences(const Vector& output,
                                         const Given& given,
                                         const Matrix& jacobian) const;

  Vector y_;
  Indices observed_;
  Noise noise_;
  Custom custom_;
  const Executor& executor_;
};

// Points of so many outputs each are worked through this many at a time.
inline int points_at_once(int n_outputs) {
  constexpr int kNumbers = 1 << 16;
  return std::clamp(kNumbers / std::max(n_outputs, 1), 4, 512);
}

}  // namespace radisr::calibrate

#endif
