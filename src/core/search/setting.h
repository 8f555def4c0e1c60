// What one step of the search works with.
#ifndef RADISR_CORE_SEARCH_SETTING_H
#define RADISR_CORE_SEARCH_SETTING_H

#include <functional>

#include "../sampling/domain.h"

namespace radisr::search {

using sampling::Domain;
using sampling::Evaluations;
using sampling::Mode;
using sampling::Request;

enum class Effort : std::uint8_t { kLocal, kStandard, kThorough };

struct Setting {
  const Evaluations& seen;
  const Domain& domain;
  const Matrix& prior_draws;
  Effort effort;
  int width;    // Of a round, or 0 if the model runs one point at a time.
  int left;     // Model runs.
  bool afford;  // Whether a round may be filled with more of the spread.
  std::uint64_t seed;
};

// Whether a run lies in mass that the sampling has already learnt.
using Covered = std::function<bool(const Vector& x, double value)>;

}  // namespace radisr::search

#endif
