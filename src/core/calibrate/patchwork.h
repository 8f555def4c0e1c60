// A density that can be drawn from, fitted to a population: a mixture of bent
// Student-t patches, in the axes that make the population most nearly normal.
#ifndef RADISR_CORE_CALIBRATE_PATCHWORK_H
#define RADISR_CORE_CALIBRATE_PATCHWORK_H

#include "../executor.h"
#include "../numerics/random.h"
#include "axes.h"

namespace radisr::calibrate {

// An invertible map from standard coordinates. It takes its points' principal
// axes from the widest to the thinnest, and removes from each a polynomial in
// what is left of the widest before it. That straightens a bent sheet.
class Patch {
 public:
  Patch() = default;
  // `scales` put the axes in one unit. A patch that `bends` does so as far as
  // its points allow.
  Patch(const Matrix& v, const Vector& weights, const Vector& scales,
        bool bends);

  Matrix standardise(const Matrix& v) const;
  Matrix place(const Matrix& z) const;
  double log_volume() const { return log_volume_; }
  // Each point's place along its widest axis.
  Vector along(const Matrix& v) const { return standardise(v).column(0); }

 private:
  // Runs through the axes in order. `step` gets the terms that come before an
  // axis, and gives that axis's standard values.
  template <typename Each>
  void sweep(int n, Each step) const;

  Vector centre_;
  Matrix turn_, unturn_;  // To the principal axes, and back.
  int leads_ = 0;         // The axes that the polynomials are in.
  std::vector<Vector> coefficients_;
  Vector sizes_;
  double log_volume_ = 0.0;
};

// Weighted rows of `u` from a density, to fit a patchwork to.
struct Sample {
  Matrix u;
  Vector weights;
  Vector log_target;
  Indices patch;  // That each was last in, so that a fit goes on from the last.
  Indices island;

  // The other's weights then have this share of the whole.
  void join(const Sample& other, double share);
  // The even islands, or the odd ones.
  Sample half(int parity) const;
};

class Patchwork {
 public:
  // One that `grows` splits the patch that falls furthest short of the target,
  // and gives the points that all of them miss a patch of their own.
  Patchwork(const Axes& axes, const Sample& sample, bool grows,
            const Executor& executor);

  // Adds one plain patch over rows of `u`, with a share of the whole.
  void add(const Matrix& u, double share);

  const Axes& axes() const { return axes_; }
  int size() const { return length(patches_); }

  // The rest are in its axes. Each draw has the mixture's distribution.
  Matrix draw(int n, Rng& rng) const;
  // `shares` gets each patch's share of the density, by column.
  Vector log_density(const Matrix& v, Matrix* shares = nullptr) const;

  // A move of each row that leaves the mixture unchanged, so that a target's
  // ratio to the mixture is all that decides on it. It renews about `steps[i]`
  // of a point within one of its patches, or at 1 draws a new one.
  Matrix move(const Matrix& v, const Matrix& shares, const Vector& steps,
              Rng& rng) const;

 private:
  void fit_patches(const Matrix& v, const Vector& weights, const Matrix& shares,
                   const Executor& executor);
  Matrix grown_shares(const Matrix& v, const Sample& sample) const;
  int pick_patch(double uniform) const;

  Axes axes_;
  Vector scales_;
  int degrees_ = 0;
  std::vector<Patch> patches_;
  Vector weights_;
};

}  // namespace radisr::calibrate

#endif
