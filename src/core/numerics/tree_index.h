// Builds the neighbour search's tree, and keeps it up with a growing set.
#ifndef RADISR_CORE_NUMERICS_TREE_INDEX_H
#define RADISR_CORE_NUMERICS_TREE_INDEX_H

#include "../kernels/node_tree.h"

namespace radisr {

class TreeIndex {
 public:
  // `nodes` begins with those given before. New ones wait in loose leaves until
  // there are enough to repay a rebuild.
  void catch_up(const Matrix& nodes);

  const NodeTree& tree() const { return tree_; }
  // Whether a search would visit so many leaves that a plain scan is faster.
  bool loses_to_scan() const { return scan_; }

 private:
  void rebuild(const Matrix& nodes);
  int build(const Matrix& nodes, Indices::iterator begin,
            Indices::iterator end);
  void put_in_leaf(const Matrix& nodes, int id, int slot);

  NodeTree tree_;
  int n_built_ = 0;
  int n_held_ = 0;
  bool scan_ = true;
};

}  // namespace radisr

#endif
