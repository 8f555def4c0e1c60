// The bodies of the neighbour searches in simd.h, included like simd_kernels.h.

RADISR_TARGET inline void scan_leaf(const NodeTree& tree, std::ptrdiff_t leaf,
                                    const double* query,
                                    const Shortlist& best) {
  constexpr int kPerLeaf = NodeTree::kLeaf / kLanes;
  const double* points = tree.points.data() + leaf * NodeTree::kLeaf * tree.d;
  Pack squared[kPerLeaf] = {};
  for (int axis = 0; axis < tree.d; ++axis) {
    const Pack at = splat(query[axis]);
#pragma GCC unroll 16
    for (int p = 0; p < kPerLeaf; ++p, points += kLanes) {
      const Pack gap = load(points) - at;
      squared[p] += gap * gap;
    }
  }
  double bar = best.bar();
  if (best.k == 1 && best.skip < 0) {
    Pack least = -squared[0];
#pragma GCC unroll 16
    for (int p = 1; p < kPerLeaf; ++p) least = larger(least, -squared[p]);
    bar = std::min(bar, -largest(least));
  }
  unsigned near = 0;
  double distances[NodeTree::kLeaf];
#pragma GCC unroll 16
  for (int p = 0, at = 0; p < kPerLeaf; ++p, at += kLanes) {
    near |= at_most(squared[p], bar) << static_cast<unsigned>(at);
    store(distances + at, squared[p]);
  }
  for (; near != 0; near &= near - 1) {
    const int slot = __builtin_ctz(near);
    best.offer(distances[slot], tree.ids[leaf * NodeTree::kLeaf + slot]);
  }
}

// Visits the children from the nearest box on, while one could hold a better
// node. Returns the number of leaves scanned.
// NOLINTNEXTLINE(misc-no-recursion): the depth is the log of the size.
RADISR_TARGET int walk(const NodeTree& tree, std::ptrdiff_t branch,
                       const double* query, const Shortlist& best) {
  constexpr int kFan = NodeTree::kFan;
  constexpr int kPerFan = kFan / kLanes;
  const std::ptrdiff_t corner = static_cast<std::ptrdiff_t>(kFan) * tree.d;
  const double* lower = tree.boxes.data() + branch * 2 * corner;
  Pack squared[kPerFan] = {};
  for (int axis = 0; axis < tree.d; ++axis) {
    const Pack at = splat(query[axis]);
#pragma GCC unroll 4
    for (int p = 0; p < kPerFan; ++p, lower += kLanes) {
      const Pack gap =
          larger(larger(load(lower) - at, at - load(lower + corner)), Pack{});
      squared[p] += gap * gap;
    }
  }
  int scanned = 0;
  for (unsigned seen = 0;;) {
    Pack nearest = -squared[0];
#pragma GCC unroll 4
    for (int p = 1; p < kPerFan; ++p) nearest = larger(nearest, -squared[p]);
    const double distance = -largest(nearest);
    if (!(distance <= best.bar())) return scanned;
    unsigned ties = 0;
#pragma GCC unroll 4
    for (int p = 0; p < kPerFan; ++p) {
      ties |= at_most(squared[p], distance)
              << static_cast<unsigned>(p * kLanes);
      squared[p] = squared[p] <= distance ? splat(kInf) : squared[p];
    }
    for (ties &= ~seen, seen |= ties; ties != 0; ties &= ties - 1) {
      const int child = tree.children[branch * kFan + __builtin_ctz(ties)];
      if (child < 0) {
        scan_leaf(tree, -1 - child, query, best);
        ++scanned;
      } else if (child > 0) {
        scanned += walk(tree, child, query, best);
      }
    }
    if (seen == (1U << static_cast<unsigned>(kFan)) - 1) return scanned;
  }
}

RADISR_TARGET int search_tree(const NodeTree& tree, const double* query,
                              const Shortlist& best) {
  const int scanned = tree.children.empty() ? 0 : walk(tree, 0, query, best);
  for (int leaf = tree.first_loose; leaf < tree.n_leaves(); ++leaf) {
    scan_leaf(tree, leaf, query, best);
  }
  return scanned;
}

RADISR_TARGET void scan_nearest(const Matrix& x, const Matrix& nodes,
                                double* squared, int* ids) {
  Matrix block(kBlock, x.cols());
  for (int begin = 0; begin < x.rows(); begin += kBlock) {
    gather(x, begin, block);
    Pack least[kPacks];
    Pack which[kPacks] = {};
    for (Pack& value : least) value = splat(kInf);
    for (int j = 0; j < nodes.rows(); ++j) {
      Pack found[kPacks];
      distances(block.col(0), x.cols(), nodes.col(0) + j, nodes.rows(), found);
#pragma GCC unroll 4
      for (int p = 0; p < kPacks; ++p) {
        const auto nearer = found[p] < least[p];
        which[p] = nearer ? splat(j) : which[p];
        least[p] = nearer ? found[p] : least[p];
      }
    }
    for (int i = 0; i < std::min(kBlock, x.rows() - begin); ++i) {
      squared[begin + i] = least[i / kLanes][i % kLanes];
      ids[begin + i] = static_cast<int>(which[i / kLanes][i % kLanes]);
    }
  }
}
