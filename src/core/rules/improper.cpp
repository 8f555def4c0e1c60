// The paper's improper rules, which may keep an exact point or drop a wrong
// one.
#include "../numerics/weights.h"
#include "rule.h"

namespace radisr {

// Keeps the distinct points of a resample by numerator / emulated.
Vector by_resampling(const Record& rule, const Candidates& c, Rng& rng) {
  const std::string& numerator = rule["numerator"].text();
  Vector logs = numerator == "density" ? c.log_density : c.log_error;
  if (numerator != "weighted_error") {
    // The floor gives a point where the emulator is zero a finite first place.
    for (int i = 0; i < c.size(); ++i)
      logs[i] -= std::max(c.log_emulated[i], -1e6);
  }
  if (max_of(logs) == -kInf) logs.assign(c.size(), 0.0);
  Vector out(c.size(), 0.0);
  for (const int i : resample_multinomial(normalised(logs), c.size(), rng))
    out[i] = 1.0;
  return out;
}

Vector by_threshold(const Record& rule, const Candidates& c, Rng& /*rng*/) {
  const double bar = std::log(rule["epsilon"].number());
  Vector out(c.size());
  for (int i = 0; i < c.size(); ++i) out[i] = c.log_error[i] > bar ? 1.0 : 0.0;
  return out;
}

}  // namespace radisr
