// The layout of the neighbour search's tree, which the vector kernels walk.
//
// It is a k-d tree whose cuts are taken three at a time, so that a branch has
// eight children, and one vector operation measures the distance to all their
// boxes. A leaf holds its points axis by axis, to be scanned the same way.
#ifndef RADISR_CORE_KERNELS_NODE_TREE_H
#define RADISR_CORE_KERNELS_NODE_TREE_H

#include "../matrix.h"

namespace radisr {

struct NodeTree {
  static constexpr int kFan = 8;
  static constexpr int kLeaf = 32;
  static constexpr double kNowhere = 1e150;  // Pads leaves and branches.

  int d = 0;
  Vector boxes;      // By branch: the lower corners, then the upper, by axis.
  Indices children;  // By branch. A leaf k is written as -1 - k.
  Vector points;     // By leaf, then by axis.
  Indices ids;       // By leaf: the node in each slot, or -1.
  // Later leaves hold nodes added since the tree was built.
  int first_loose = 0;

  int n_leaves() const { return length(ids) / kLeaf; }
};

// The nearest nodes found so far, nearest first. Ties go to the older node.
struct Shortlist {
  int k;
  int skip;  // A node to leave out, or -1.
  double* squared;
  int* ids;

  double bar() const { return squared[k - 1]; }
  void offer(double distance, int id) const {
    if (id < 0 || id == skip) return;
    int at = k;
    while (at > 0 && (distance < squared[at - 1] ||
                      (distance == squared[at - 1] && id < ids[at - 1]))) {
      if (at-- == k) continue;
      squared[at + 1] = squared[at];
      ids[at + 1] = ids[at];
    }
    if (at == k) return;
    squared[at] = distance;
    ids[at] = id;
  }
};

}  // namespace radisr

#endif
