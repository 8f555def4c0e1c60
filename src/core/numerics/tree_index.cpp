#include "tree_index.h"

#include <array>
#include <cmath>

#include "../kernels/simd.h"

namespace radisr {

namespace {

constexpr int kFan = NodeTree::kFan;
constexpr int kLeaf = NodeTree::kLeaf;
using Iterator = Indices::iterator;

std::pair<double, double> extent(const double* values, Iterator begin,
                                 Iterator end) {
  std::pair<double, double> out(NodeTree::kNowhere, -NodeTree::kNowhere);
  for (; begin != end; ++begin) {
    out = {std::min(out.first, values[*begin]),
           std::max(out.second, values[*begin])};
  }
  return out;
}

// As std::nth_element(), whose unpredictable branches would be most of a build.
void select_nth(const double* axis, Iterator begin, Iterator nth,
                Iterator end) {
  for (int round = 0; round < 40 && end - begin > 4; ++round) {
    const auto [low, high] = std::minmax(axis[*begin], axis[end[-1]]);
    const double pivot = std::clamp(axis[begin[(end - begin) / 2]], low, high);
    auto edge = begin;
    for (auto at = begin; at != end; ++at) {
      const bool below = axis[*at] < pivot;
      std::iter_swap(at, edge);
      edge += static_cast<int>(below);
    }
    if (edge == nth) return;
    if (edge == begin) break;
    (nth < edge ? end : begin) = edge;
  }
  std::nth_element(begin, nth, end,
                   [&](int a, int b) { return axis[a] < axis[b]; });
}

// Cuts across the widest axis, near the median and at a whole number of leaves.
Iterator cut(const Matrix& nodes, Iterator begin, Iterator end) {
  if (end - begin <= kLeaf) return end;
  Vector widths(nodes.cols());
  for (int j = 0; j < nodes.cols(); ++j) {
    const auto [low, high] = extent(nodes.col(j), begin, end);
    widths[j] = high - low;
  }
  const double* axis = nodes.col(which_max(widths));
  const auto middle = begin + (end - begin + kLeaf - 1) / kLeaf / 2 * kLeaf;
  select_nth(axis, begin, middle, end);
  return middle;
}

}  // namespace

void TreeIndex::put_in_leaf(const Matrix& nodes, int id, int slot) {
  const std::size_t d = tree_.d;
  if (slot == 0) {
    tree_.ids.insert(tree_.ids.end(), kLeaf, -1);
    tree_.points.insert(tree_.points.end(), kLeaf * d, NodeTree::kNowhere);
  }
  const std::size_t leaf = tree_.n_leaves() - 1;
  tree_.ids[leaf * kLeaf + slot] = id;
  for (int j = 0; j < tree_.d; ++j) {
    tree_.points[(leaf * d + j) * kLeaf + slot] = nodes(id, j);
  }
}

// NOLINTNEXTLINE(misc-no-recursion): the depth is the log of the size.
int TreeIndex::build(const Matrix& nodes, Iterator begin, Iterator end) {
  const std::size_t d = tree_.d;
  const std::size_t branch = tree_.children.size() / kFan;
  tree_.children.insert(tree_.children.end(), kFan, 0);
  tree_.boxes.resize((branch + 1) * 2 * kFan * d);

  // The top branch takes the odd cuts, so that the lowest ones are full.
  const int levels = static_cast<int>(std::ceil(
      std::log2(std::ceil(static_cast<double>(end - begin) / kLeaf))));
  const int cuts = branch == 0 && levels % 3 != 0 ? levels % 3 : 3;
  std::array<Iterator, kFan + 1> edges;
  edges.fill(end);
  edges[0] = begin;
  const int parts = 1 << cuts;
  for (int span = parts; span > 1; span /= 2) {
    for (int at = 0; at < parts; at += span) {
      edges[at + span / 2] = cut(nodes, edges[at], edges[at + span]);
    }
  }
  for (int k = 0; k < kFan; ++k) {
    for (int j = 0; j < tree_.d; ++j) {
      const auto [low, high] = extent(nodes.col(j), edges[k], edges[k + 1]);
      tree_.boxes[(2 * branch * d + j) * kFan + k] = low;
      tree_.boxes[((2 * branch + 1) * d + j) * kFan + k] = high;
    }
    const auto count = edges[k + 1] - edges[k];
    int child = 0;
    if (count > kLeaf) {
      child = build(nodes, edges[k], edges[k + 1]);
    } else if (count > 0) {
      for (int slot = 0; slot < count; ++slot)
        put_in_leaf(nodes, edges[k][slot], slot);
      child = -tree_.n_leaves();
    }
    tree_.children[branch * kFan + k] = child;
  }
  return static_cast<int>(branch);
}

void TreeIndex::rebuild(const Matrix& nodes) {
  tree_ = NodeTree();
  tree_.d = nodes.cols();
  Indices order = sequence(0, nodes.rows());
  build(nodes, order.begin(), order.end());
  tree_.first_loose = tree_.n_leaves();
  n_built_ = nodes.rows();

  // A few nodes, asking for their own neighbours, show what a search costs. A
  // leaf costs the walk a fixed amount more than it costs the scan.
  constexpr int kTrials = 16;
  double leaves = 0.0;
  for (int trial = 0; trial < kTrials; ++trial) {
    double squared = kInf;
    int id = -1;
    const int node = trial * (nodes.rows() / kTrials);
    leaves +=
        search_tree(tree_, nodes.row(node).data(), {1, node, &squared, &id});
  }
  scan_ = (leaves / kTrials + 2.0) * (tree_.d + 14) >
          tree_.n_leaves() * (tree_.d + 1.5);
}

void TreeIndex::catch_up(const Matrix& nodes) {
  const int n = nodes.rows();
  if (n == n_held_) return;
  if (n_held_ == 0 || n - n_built_ > 4.0 * std::sqrt(n)) {
    rebuild(nodes);
  } else {
    for (int id = n_held_; id < n; ++id)
      put_in_leaf(nodes, id, (id - n_built_) % kLeaf);
  }
  n_held_ = n;
}

}  // namespace radisr
