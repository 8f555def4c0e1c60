// The regions, joined into one emulator and one auxiliary proposal over the
// working axes. A point belongs to the region whose proposal is densest there.
#ifndef RADISR_CORE_SAMPLING_PIECEWISE_H
#define RADISR_CORE_SAMPLING_PIECEWISE_H

#include "../emulators/emulator.h"
#include "region.h"

namespace radisr::sampling {

// Densities are per unit of the working axes.
struct Emulation {
  Indices owner;
  Matrix x;
  Matrix v;  // In the owner's chart.
  Vector log_jacobian;
  Vector log_aux;
  Vector log_emulated;

  int size() const { return length(owner); }
  Indices rows_of(int region) const {
    return which(size(), [&](int i) { return owner[i] == region; });
  }
  // The emulator is flattened in the chart, where its tails are normal.
  double log_flat(int i) const {
    return log_jacobian[i] +
           flattening(v.cols()) * (log_emulated[i] - log_jacobian[i]);
  }
};

// It refers to the regions, which must outlive it.
class Piecewise {
 public:
  // Without its emulators it is quicker to build, and can draw and locate.
  explicit Piecewise(const std::vector<Region>& regions, bool emulators = true);

  // Each region draws its share of n, rounded at random.
  Matrix draw(int n, Rng& rng) const;

  // All but the emulator's values. `parts`, if given, gets the log of each
  // region's part of the auxiliary density, by column.
  Emulation locate(const Matrix& x, Matrix* parts = nullptr) const;

  // Each emulator is held under its region's cap times the auxiliary density,
  // so a false peak away from the nodes can claim only a little mass at first.
  Emulation evaluate(const Matrix& x, const Executor& executor) const;

  // Empty if the emulators have none.
  Vector standard_error(const Matrix& x, const Executor& executor) const;

 private:
  const Matrix& inputs(int region, const Emulation& e) const;
  Vector predict(int region, const Emulation& e, const Indices& rows,
                 const Executor& executor) const;

  const std::vector<Region>& regions_;
  std::vector<Mixture> parts_;
  Vector shares_;
  std::vector<std::unique_ptr<Emulator>> emulators_;
};

// What stored fits call it.
constexpr const char* kPiecewiseKind = "atlas";

Record save_piecewise(const std::vector<Region>& regions);
// It predicts, and cannot be refitted.
std::unique_ptr<Emulator> open_piecewise(const Record& record);

}  // namespace radisr::sampling

#endif
