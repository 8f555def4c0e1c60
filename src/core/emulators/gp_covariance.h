// The prior covariance of the Gaussian process, and its fit to data.
//
// It is a sum of four parts: a stationary kernel under a full linear metric, so
// that the few directions in which a density is not normal can be found; a
// plane; a quadratic; and a smooth curve along each axis, which is the shape
// that independent priors and changes of variable have.
#ifndef RADISR_CORE_EMULATORS_GP_COVARIANCE_H
#define RADISR_CORE_EMULATORS_GP_COVARIANCE_H

#include <array>
#include <cstdint>

#include "../executor.h"
#include "../kernels/simd.h"
#include "../numerics/linalg.h"
#include "../record.h"

namespace radisr {

// Observations. The noise variance of row i is
// noise^2 + (spread * shape[i])^2 + extra[i].
struct GpData {
  Matrix x;
  Vector y;
  Vector shape;
  Vector extra;
};

struct GpCovariance {
  // Positions in `scales`, which holds standard deviations.
  enum Scale : std::uint8_t {
    kStationary,
    kPlane,
    kQuadratic,
    kCurves,
    kNoise,
    kSpread,
    kScales
  };
  // The constant's variance, in units of the plane's.
  static constexpr double kLevel = 25.0;
  // Each part's diagonal is raised by this share, to keep it factorable.
  static constexpr double kJitter = 1e-11;

  Kernel kernel = Kernel::kMatern52;
  bool trend = true;  // Without it, only the stationary part is left.
  double fixed_noise = kNaN;
  Frame frame;
  Matrix metric;  // The kernel sees the whitened points times this.
  Vector scales;

  GpCovariance() = default;
  explicit GpCovariance(const Record& record);
  Record save() const;

  // Changes the axes, and keeps the stationary part as it was.
  void set_frame(const Frame& next);

  Matrix between(const Matrix& a, const Matrix& b) const;
  Matrix among(const GpData& data) const;  // With the noise.
  Vector variance(const Matrix& x) const;

  // Raises the marginal likelihood, with weak priors, from the present values.
  // Returns minus the log of what it reached.
  double tune(const GpData& data, int max_calls, const Executor& executor);

  // The curves are sums of bumps at fixed knots of each standardised axis.
  static const Matrix& knots();
  Matrix curve_axis(const Matrix& x, int axis) const;

  // The plane's, the quadratic's and the curves' covariance, at unit scale.
  std::array<Matrix, 3> trend_parts(const Matrix& a, const Matrix& b) const;
};

}  // namespace radisr

#endif
