// The regions' emulators, joined into one. A point belongs to the region whose
// auxiliary proposal is densest there.
#ifndef RADISR_CORE_SAMPLING_REGIONAL_H
#define RADISR_CORE_SAMPLING_REGIONAL_H

#include "../emulators/emulator.h"
#include "region.h"

namespace radisr {

struct Emulation {
  Indices owner;
  Vector log_aux;
  Vector log_emulated;
};

class Atlas {
 public:
  // `shared`, if given, stands in for the regions' own emulators.
  explicit Atlas(const std::vector<Region>& regions,
                 const Emulator* shared = nullptr);

  // The log of each region's part, by column, of the auxiliary density.
  Matrix log_parts(const Matrix& x) const;
  // Each region draws its share of n, rounded at random.
  Matrix draw(int n, Rng& rng) const;
  // The owners and the auxiliary density alone.
  Emulation locate(const Matrix& x) const;

  // Each emulator is held under its region's cap times the auxiliary density,
  // so a false peak away from the nodes can claim only a little mass at first.
  Emulation evaluate(const Matrix& x, const Executor& executor) const;
  Vector standard_error(const Matrix& x, const Executor& executor) const;

  // Lowers the predictions that would move the proposal and that the emulator
  // is unsure of. Only those need a standard error, which is costly.
  void doubt(const Matrix& x, Emulation& emulation,
             const Executor& executor) const;

 private:
  std::vector<Frame> frames_;
  Vector log_levels_;  // The mean of emulator / auxiliary, as last measured.
  std::vector<Mixture> parts_;
  Vector shares_;
  Vector log_caps_;
  std::vector<std::unique_ptr<Emulator>> owned_;
  std::vector<const Emulator*> emulators_;
};

Record save_regional_emulator(const std::vector<Region>& regions,
                              const Warp& warp);
// It predicts, and cannot be refitted.
std::unique_ptr<Emulator> load_regional_emulator(const Record& record);

}  // namespace radisr

#endif
