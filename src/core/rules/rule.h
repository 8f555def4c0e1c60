// A node rule decides which new points the emulator keeps. A new rule is one
// function, with a line in the table in rule.cpp.
#ifndef RADISR_CORE_RULES_RULE_H
#define RADISR_CORE_RULES_RULE_H

#include "../emulators/emulator.h"
#include "../numerics/random.h"

namespace radisr {

// Densities are divided by the largest seen, so that adding a constant to the
// log density changes no decision.
struct Candidates {
  Vector log_density;
  Vector log_emulated;
  Vector log_error;        // Of |density - emulated|.
  double log_batch_error;  // The largest of those when the batch arrived.
  Vector distance;         // To the nearest node, for a rule that asks for it.

  int size() const { return length(log_density); }
};

// Each gives the chance that each candidate is kept.
Vector by_relative_error(const Record& rule, const Candidates& c, Rng& rng);
Vector by_error_and_distance(const Record& rule, const Candidates& c, Rng& rng);
Vector by_batch_error(const Record& rule, const Candidates& c, Rng& rng);
Vector by_resampling(const Record& rule, const Candidates& c, Rng& rng);
Vector by_threshold(const Record& rule, const Candidates& c, Rng& rng);

// The rows of x to keep. A sequential rule tests each row against a copy of the
// emulator that has the rows kept before it. `nodes` gives the emulator's
// nodes, and `top` is the largest log density seen.
Indices choose_nodes(const Record& rule, const Emulator& emulator,
                     const std::function<Matrix()>& nodes, const Matrix& x,
                     const Vector& values, double top, Rng& rng,
                     const Executor& executor);

}  // namespace radisr

#endif
