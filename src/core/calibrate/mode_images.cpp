#include "mode_images.h"

#include "../search/mirrors.h"

namespace radisr::calibrate {

namespace {

sampling::Mode as_normal(const Target& target, const Mode& mode) {
  const int d = target.d();
  Vector stretch(d);
  Vector u = mode.place.v;
  for (int j = 0; j < d; ++j) {
    target.axes[j].from(&u[j], 1, &stretch[j]);
    stretch[j] = std::exp(stretch[j]);
  }
  return {u, mode.place.height(),
          scale_rows(safe_root(mode.covariance), stretch)};
}

}  // namespace

Matrix mode_images(const Target& target, const std::vector<Mode>& modes, int k,
                   int effort) {
  constexpr int kForEachParameter = 3;
  std::vector<sampling::Mode> others;
  others.reserve(modes.size());
  for (const Mode& mode : modes) others.push_back(as_normal(target, mode));
  const sampling::Mode own = others[k];
  others.erase(others.begin() + k);
  return Matrix::from_rows(
      search::mirror_images(own, others, target.domain, -1,
                            kForEachParameter * target.d() * effort),
      target.d());
}

// An image with the mode's outputs is climbed. So are a few whose outputs
// differ only in a way that the other parameters can undo, such as by a factor.
Indices images_to_climb(const Target& target, const Mode& mode,
                        const Indices& rows, double margin) {
  constexpr int kMostInexact = 2;
  const Vector fits = target.log_likelihood(rows, one_row(mode.place.noise.x));
  Indices out;
  int inexact = 0;
  for (const int i : order_decreasing(fits)) {
    const double drop = mode.place.noise.log_likelihood - fits[i];
    if (drop == kInf) break;
    const Vector undone =
        target.likelihood.residual(mode.linear, target.runs.output(rows[i]));
    const Vector mended = add_scaled(
        to_axes(target.axes, target.runs.point(rows[i])), 1.0,
        multiply(mode.covariance, multiply(undone, mode.linear.slopes)));
    const bool exact = drop < margin + target.d();
    const bool mendable = std::abs(drop - 0.5 * dot(undone, undone)) < margin &&
                          !rows_inside(target.axes, one_row(mended)).empty();
    // The population reaches what lies beside the mode by itself.
    if (exact || (mendable && !mode.is_beside(target, mended) &&
                  inexact++ < kMostInexact)) {
      out.push_back(rows[i]);
    }
  }
  return out;
}

}  // namespace radisr::calibrate
