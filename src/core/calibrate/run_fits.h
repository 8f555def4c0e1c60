// How well each run fits the data, under whichever of a few noises suits it.
#ifndef RADISR_CORE_CALIBRATE_RUN_FITS_H
#define RADISR_CORE_CALIBRATE_RUN_FITS_H

#include "laplace.h"

namespace radisr::calibrate {

class RunFits {
 public:
  // Takes up the newest runs, and the noises of the modes.
  void update(const Target& target, const std::vector<Mode>& modes);
  // A climb may have stopped short, with a noise that does not suit the mass.
  // So a draw that is above it brings its own.
  void note_draw(const Target& target, int row, const Vector& w);

  const std::vector<NoiseFit>& noises() const { return noises_; }
  // Log likelihoods.
  const Vector& all() const { return all_; }
  Vector of(const Target& target, const Indices& rows) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("best_draw", self.best_draw_);
    visit("noises", self.noises_);
    visit("all", self.all_);
  }

 private:
  Place best_draw_;
  std::vector<NoiseFit> noises_;
  Vector all_;
};

}  // namespace radisr::calibrate

#endif
