#include "neighbours.h"

#include <cmath>

#include "../kernels/simd.h"

namespace radisr {

namespace {

// An order in which near rows come together: a snake through a grid, whose
// cells are finest along the axis that it runs on.
Indices snake_order(const Matrix& x) {
  const int n = x.rows();
  const int d = x.cols();
  const int side = 1 + static_cast<int>(std::pow(n / 32.0, 1.0 / d));
  Indices cell(n);
  int n_cells = 1;
  for (int j = 0; j < d; ++j) {
    // The range is that of a sample, so that an outlier seldom sets it.
    const double* axis = x.col(j);
    double low = axis[0];
    double high = axis[0];
    for (int i = 0; i < n; i += (n / 100) | 1) {
      low = std::min(low, axis[i]);
      high = std::max(high, axis[i]);
    }
    const int count = j + 1 < d ? side : 4 * side;
    const double scale = count / (high - low);
    for (int i = 0; i < n; ++i) {
      const int at = static_cast<int>(
          std::min(count - 1.0, std::max(0.0, (axis[i] - low) * scale)));
      cell[i] = cell[i] * count + at + (cell[i] % 2) * (count - 1 - 2 * at);
    }
    n_cells *= count;
  }
  Indices ends(n_cells);
  for (const int c : cell) ++ends[c];
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  Indices order(n);
  for (int i = 0; i < n; ++i) order[--ends[cell[i]]] = i;
  return order;
}

}  // namespace

const TreeIndex& Neighbours::index() const {
  const std::lock_guard<std::mutex> lock(*indexing_);
  index_.catch_up(nodes_);
  return index_;
}

int Neighbours::block_size() const {
  return nodes_.cols() <= kMostPacketAxes ? std::clamp(2 * size(), 5000, 20000)
                                          : 1024;
}

Found Neighbours::nearest(const Matrix& x, int k, const int* skip) const {
  Found out(x.rows(), k);
  if (size() == 0 || x.rows() == 0) return out;
  if (k == 1 && skip == nullptr) {
    const bool few = x.rows() <= 32 && size() <= 2048;
    if (!few && x.cols() <= kMostPacketAxes && 2 * x.rows() >= size()) {
      const Indices order = snake_order(x);
      search_in_packets(index().tree(), x, order, out.squared.data(),
                        out.ids.data());
      return out;
    }
    if (few || index().loses_to_scan()) {
      scan_nearest(x, nodes_, out.squared.data(), out.ids.data());
      return out;
    }
  }
  const NodeTree& tree = index().tree();
  const Matrix queries = x.transposed();
  for (int i = 0, at = 0; i < x.rows(); ++i, at += k) {
    search_tree(
        tree, queries.col(i),
        {k, skip == nullptr ? -1 : skip[i], &out.squared[at], &out.ids[at]});
  }
  return out;
}

void Neighbours::improve(const Matrix& x, int first, const int* skip,
                         Found& found) const {
  if (size() == 0) return;
  const int k = found.k;
  const NodeTree& tree = index().tree();
  const Matrix queries = x.transposed();
  Found own(1, k);
  for (int i = 0, at = 0; i < x.rows(); ++i, at += k) {
    const Shortlist best{k, -1, &found.squared[at], &found.ids[at]};
    std::fill(own.squared.begin(), own.squared.end(), best.bar());
    std::fill(own.ids.begin(), own.ids.end(), -1);
    const int left_out = skip == nullptr ? -1 : skip[i] - first;
    search_tree(tree, queries.col(i),
                {k, left_out, own.squared.data(), own.ids.data()});
    for (int j = 0; j < k && own.ids[j] >= 0; ++j) {
      best.offer(own.squared[j], first + own.ids[j]);
    }
  }
}

}  // namespace radisr
