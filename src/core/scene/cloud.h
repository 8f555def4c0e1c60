// Weighted draws from an emulated posterior, by adaptive importance sampling.
//
// A broad posterior is a thin, curved sheet, of which a normal at the mode, or
// one fitted to draws, covers only a part. So the proposal is a mixture of
// patches: at each of many points on the sheet, the model is made linear, and
// gives a normal that is as thin as the sheet is there. The first points come
// from all over the prior, and later ones from the draws.
#ifndef RADISR_CORE_SCENE_CLOUD_H
#define RADISR_CORE_SCENE_CLOUD_H

#include "../numerics/random.h"
#include "ascent.h"

namespace radisr::scene {

struct Cloud {
  Matrix x;
  Vector weights;      // They sum to 1.
  Vector log_density;  // The emulator's.
  double log_z = -kInf;
  double variance = kInf;  // Of log_z.
  double ess = 0.0;
};

// Where to start: at the modes, if they are known, and otherwise or if that
// does not do, at the `starts`, the likeliest first, once they have climbed so
// far.
struct Leads {
  const std::vector<Mode>& modes;
  Matrix starts;
  int steps;
};

// Adapts until it has `ess` effective draws, or has tried for long enough. With
// a positive `precision` it then draws afresh, for that standard error in log
// Z. Only that makes Z unbiased, as the proposal and the count are fixed
// before.
Cloud draw_cloud(const Posterior& posterior, const Leads& leads, double ess,
                 double precision, Rng& rng);

}  // namespace radisr::scene

#endif
