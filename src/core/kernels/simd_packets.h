// The body of search_in_packets() in simd.h, included like simd_kernels.h.

// Queries that lie close together, and walk the tree as one.
struct Packet {
  Pack least[kPacks];
  Pack which[kPacks];
  double x[kMostPacketAxes][kBlock];
  double lower[kMostPacketAxes];
  double upper[kMostPacketAxes];
  double bar;  // The largest of `least`.
  // The node seen nearest to the centre of the box, and its squared distance.
  double rival[kMostPacketAxes];
  double rival_squared;
  int leaves_left;
};

// From the packet's box to kLanes boxes, whose axes are `step` apart.
RADISR_TARGET inline Pack box_gaps(const Packet& packet, int d,
                                   const double* lower, const double* upper,
                                   std::ptrdiff_t step) {
  Pack squared = {};
  for (int axis = 0; axis < d; ++axis) {
    const Pack gap =
        larger(larger(load(lower + axis * step) - packet.upper[axis],
                      packet.lower[axis] - load(upper + axis * step)),
               Pack{});
    squared += gap * gap;
  }
  return squared;
}

// A bit for each node of a leaf that might be the nearest somewhere in the box.
// A node is out if the rival beats it at every corner.
template <int kAxes>
RADISR_TARGET inline unsigned contenders(const double* points, Packet& packet) {
  constexpr int kLeaf = NodeTree::kLeaf;
  constexpr int kPerLeaf = kLeaf / kLanes;
  Pack squared[kPerLeaf] = {};
  Pack nearest = splat(-kInf);
  double half[kAxes];
  double reach = 0.0;
#pragma GCC unroll 3
  for (int axis = 0; axis < kAxes; ++axis) {
    const double centre = 0.5 * (packet.lower[axis] + packet.upper[axis]);
    half[axis] =
        std::max(packet.upper[axis] - centre, centre - packet.lower[axis]);
    reach += square(half[axis]);
#pragma GCC unroll 16
    for (int p = 0, at = axis * kLeaf; p < kPerLeaf; ++p, at += kLanes) {
      const Pack gap = load(points + at) - centre;
      squared[p] += gap * gap;
    }
  }
#pragma GCC unroll 16
  for (int p = 0; p < kPerLeaf; ++p) nearest = larger(nearest, -squared[p]);
  const auto bits_at_most = [&](double bar) RADISR_TARGET {
    unsigned bits = 0;
#pragma GCC unroll 16
    for (int p = 0; p < kPerLeaf; ++p) {
      bits |= at_most(squared[p], bar) << static_cast<unsigned>(p * kLanes);
    }
    return bits;
  };
  if (const double least = -largest(nearest); least < packet.rival_squared) {
    packet.rival_squared = least;
    const int slot = __builtin_ctz(bits_at_most(least));
    for (int axis = 0; axis < kAxes; ++axis)
      packet.rival[axis] = points[axis * kLeaf + slot];
  }
#pragma GCC unroll 3
  for (int axis = 0; axis < kAxes; ++axis) {
#pragma GCC unroll 16
    for (int p = 0, at = axis * kLeaf; p < kPerLeaf; ++p, at += kLanes) {
      const Pack gap = load(points + at) - packet.rival[axis];
      squared[p] -= 2.0 * half[axis] * larger(gap, -gap);
    }
  }
  return bits_at_most(packet.rival_squared +
                      1e-9 * (packet.rival_squared + reach));
}

template <int kAxes>
RADISR_TARGET inline void scan_leaf(const NodeTree& tree, std::ptrdiff_t leaf,
                                    Packet& packet) {
  constexpr int kLeaf = NodeTree::kLeaf;
  const double* points = tree.points.data() + leaf * kLeaf * kAxes;
  unsigned near = 0;
#pragma GCC unroll 16
  for (int at = 0; at < kLeaf; at += kLanes) {
    near |= at_most(box_gaps(packet, kAxes, points + at, points + at, kLeaf),
                    packet.bar)
            << static_cast<unsigned>(at);
  }
  --packet.leaves_left;
  if (near == 0) return;
  near &= contenders<kAxes>(points, packet);
  Pack least[kPacks];
  Pack which[kPacks];
#pragma GCC unroll 4
  for (int p = 0; p < kPacks; ++p) {
    least[p] = packet.least[p];
    which[p] = packet.which[p];
  }
  for (; near != 0; near &= near - 1) {
    const int slot = __builtin_ctz(near);
    const int id = tree.ids[leaf * kLeaf + slot];
    if (id < 0) break;
    Pack found[kPacks];
    distances(packet.x[0], kAxes, points + slot, kLeaf, found);
#pragma GCC unroll 4
    for (int p = 0; p < kPacks; ++p) {
      const Pack older = -larger(-which[p], splat(-id));
      which[p] = found[p] == least[p] ? older : which[p];
      const auto nearer = found[p] < least[p];
      which[p] = nearer ? splat(id) : which[p];
      least[p] = nearer ? found[p] : least[p];
    }
  }
  Pack most = {};
#pragma GCC unroll 4
  for (int p = 0; p < kPacks; ++p) {
    packet.least[p] = least[p];
    packet.which[p] = which[p];
    most = larger(most, least[p]);
  }
  packet.bar = largest(most);
}

template <int kAxes>
// NOLINTNEXTLINE(misc-no-recursion): the depth is the log of the size.
RADISR_TARGET void walk(const NodeTree& tree, std::ptrdiff_t branch,
                        Packet& packet) {
  constexpr int kFan = NodeTree::kFan;
  const std::ptrdiff_t corner = static_cast<std::ptrdiff_t>(kFan) * kAxes;
  const double* lower = tree.boxes.data() + branch * 2 * corner;
  double gaps[kFan];
  for (int at = 0; at < kFan; at += kLanes) {
    store(gaps + at,
          box_gaps(packet, kAxes, lower + at, lower + corner + at, kFan));
  }
  for (int turn = 0; turn < kFan && packet.leaves_left > 0; ++turn) {
    double* nearest = std::min_element(gaps, gaps + kFan);
    if (*nearest > packet.bar) return;
    *nearest = kInf;
    const int child = tree.children[branch * kFan + (nearest - gaps)];
    if (child < 0) scan_leaf<kAxes>(tree, -1 - child, packet);
    if (child > 0) walk<kAxes>(tree, child, packet);
  }
}

template <int kAxes>
RADISR_TARGET void search_in_packets(const NodeTree& tree, const Matrix& x,
                                     const Indices& order, double* squared,
                                     int* ids) {
  const int n = length(order);
  for (int begin = 0; begin < n; begin += kBlock) {
    Packet packet{};
    for (int axis = 0; axis < kAxes; ++axis) {
      const double* column = x.col(axis);
      double low = kInf;
      double high = -kInf;
      for (int i = 0; i < kBlock; ++i) {
        const double value = column[order[std::min(begin + i, n - 1)]];
        packet.x[axis][i] = value;
        low = std::min(low, value);
        high = std::max(high, value);
      }
      packet.lower[axis] = low;
      packet.upper[axis] = high;
    }
    std::fill_n(packet.least, kPacks, splat(kInf));
    std::fill_n(packet.which, kPacks, splat(-1.0));
    packet.bar = packet.rival_squared = kInf;
    packet.leaves_left = 2 * kBlock;
    walk<kAxes>(tree, 0, packet);
    const bool scattered = packet.leaves_left <= 0;
    for (int leaf = tree.first_loose; leaf < tree.n_leaves(); ++leaf) {
      scan_leaf<kAxes>(tree, leaf, packet);
    }
    for (int i = 0; i < std::min(kBlock, n - begin); ++i) {
      const int row = order[begin + i];
      squared[row] = scattered ? kInf : packet.least[i / kLanes][i % kLanes];
      ids[row] = scattered
                     ? -1
                     : static_cast<int>(packet.which[i / kLanes][i % kLanes]);
      if (scattered)
        radisr::search_tree(tree, x.row(row).data(),
                            {1, -1, squared + row, ids + row});
    }
  }
}
