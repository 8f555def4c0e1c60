// The moves that a chart could take next.
#ifndef RADISR_CORE_SAMPLING_PROSPECTS_H
#define RADISR_CORE_SAMPLING_PROSPECTS_H

#include <optional>

#include "regression.h"

namespace radisr::sampling {

// A log's pole must lie outside the bounds, and its undoing goes no further
// than the user's own value.
std::optional<Move> log_move(int k, const Chart& chart, const Domain& domain);

// A ridge that bends far within the data defeats a first-order score, but shows
// in the places of the high nodes: one axis follows the square of another. This
// is the shear under which they are most nearly flat, at about its right size.
std::optional<Move> plainest_bend(const Regression& regression,
                                  const Chart& chart, const Tangent& tangent);

// A move for the tails of each of the user's axes that has none.
std::vector<Move> missing_tails(const Regression& regression,
                                const Trial& trial);

// What each candidate move could add to a trial, to first order.
class Prospects {
 public:
  Prospects(const Regression& regression, const Trial& trial,
            const Domain& domain);

  const Tangent& tangent() const { return tangent_; }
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
