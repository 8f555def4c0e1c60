// The moves that a chart could take next.
#ifndef RADISR_CORE_SAMPLING_CANDIDATES_H
#define RADISR_CORE_SAMPLING_CANDIDATES_H

#include <optional>

#include "regression.h"

namespace radisr::sampling {

// A log's pole must lie outside the bounds, and its undoing goes no further
// than the user's own value.
std::optional<Move> log_move(int k, const Chart& chart, const Domain& domain);

// What each candidate move could add to a trial, to first order.
class Candidates {
 public:
  Candidates(const Regression& regression, const Trial& trial,
             const Domain& domain);

  const Move& move(int c) const { return moves_[c]; }

  // By how much each would cut the squares.
  Vector cuts() const;

 private:
  // Orthonormal, but shorter where a column is nearly spanned already.
  Matrix directions(int c) const;

  Tangent tangent_;
  Vector residuals_;
  std::vector<Move> moves_;
  Indices first_;  // Each move's first column.
  Matrix columns_;
  Vector least_;
};

}  // namespace radisr::sampling

#endif
