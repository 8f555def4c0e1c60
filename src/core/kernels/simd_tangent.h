// The body of kernel_tangent(), which simd_kernels.h includes. Vectors run
// across the nodes. They are taken a group at a time, which stays in the
// first-level cache.

constexpr int kTangentPacks = 16;
constexpr int kTangentGroup = kTangentPacks * kLanes;
// A tile of sums that stays in registers.
constexpr int kTangentRows = 3;
constexpr int kTangentCols = kPacks + 1;

// For a node of a group, one row of the result has the term factor (x - node).
struct TangentRow {
  const Pack* factor;
  double x;
  const double* nodes;
};

// For the n nodes from `first` on: the kernel, and twice its slope.
template <Kernel kKernel>
RADISR_TARGET inline void tangent_factors(const Vector& x, const Matrix& nodes,
                                          int first, int n, Pack* value,
                                          Pack* slope) {
  constexpr int kChains = 4;
  for (int begin = 0; begin < n; begin += kChains * kLanes) {
    Pack squared[kChains] = {};
    for (int j = 0; j < length(x); ++j) {
      const double* at = nodes.col(j) + first;
#pragma GCC unroll 4
      for (int p = 0, i = begin; p < kChains; ++p, i += kLanes) {
        const Pack gap = x[j] - load_part(at + std::min(i, n), n - i);
        squared[p] += gap * gap;
      }
    }
#pragma GCC unroll 4
    for (int p = 0; p < kChains; ++p, ++value, ++slope) {
      *value = correlation<kKernel>(squared[p], slope);
      *slope *= 2.0;
    }
  }
}

// Adds the terms of the first n nodes from `at` on, times their weights.
RADISR_TARGET inline __attribute__((always_inline)) void tangent_step(
    const TangentRow* rows, const double* const* weights, int at, int n,
    Pack* total) {
  Pack right[kTangentCols];
#pragma GCC unroll 8
  for (int j = 0; j < kTangentCols; ++j)
    right[j] = load_part(weights[j] + at, n);
#pragma GCC unroll 4
  for (int i = 0; i < kTangentRows; ++i) {
    const Pack left = rows[i].factor[at / kLanes] *
                      (rows[i].x - load_part(rows[i].nodes + at, n));
#pragma GCC unroll 8
    for (int j = 0; j < kTangentCols; ++j)
      total[j * kTangentRows + i] += left * right[j];
  }
}

// `sums` holds each lane apart.
RADISR_TARGET inline void tangent_tile(const TangentRow* rows,
                                       const double* const* weights, int n,
                                       double* sums) {
  constexpr std::ptrdiff_t kSize = kTangentCols * kTangentRows;
  Pack total[kSize];
#pragma GCC unroll 16
  for (std::ptrdiff_t k = 0; k < kSize; ++k) total[k] = load(sums + k * kLanes);
  int at = 0;
  for (; at + kLanes <= n; at += kLanes)
    tangent_step(rows, weights, at, kLanes, total);
  if (at < n) tangent_step(rows, weights, at, n - at, total);
#pragma GCC unroll 16
  for (std::ptrdiff_t k = 0; k < kSize; ++k) store(sums + k * kLanes, total[k]);
}

template <Kernel kKernel>
RADISR_TARGET Matrix kernel_tangent(const Vector& x, const Matrix& nodes,
                                    const Matrix& weights) {
  alignas(Pack) static constexpr double kZeros[kTangentGroup] = {};
  const int d = length(x);
  Matrix out(d + 1, weights.cols());
  const int down = d / kTangentRows + 1;
  const int across = (out.cols() + kTangentCols - 1) / kTangentCols;
  Matrix sums(kTangentRows * kTangentCols * kLanes, down * across);
  for (int first = 0; first < nodes.rows(); first += kTangentGroup) {
    const int n = std::min(kTangentGroup, nodes.rows() - first);
    Pack value[kTangentPacks];
    Pack slope[kTangentPacks];
    tangent_factors<kKernel>(x, nodes, first, n, value, slope);
    // A tile that overhangs repeats the last row or column.
    for (int tile = 0; tile < sums.cols(); ++tile) {
      TangentRow rows[kTangentRows];
      for (int i = 0, j = tile % down * kTangentRows; i < kTangentRows;
           ++i, ++j) {
        rows[i] = j < d ? TangentRow{slope, x[j], nodes.col(j) + first}
                        : TangentRow{value, 1.0, kZeros};
      }
      const double* columns[kTangentCols];
      for (int i = 0, j = tile / down * kTangentCols; i < kTangentCols;
           ++i, ++j) {
        columns[i] = weights.col(std::min(j, out.cols() - 1)) + first;
      }
      tangent_tile(rows, columns, n, sums.col(tile));
    }
  }
  for (int j = 0; j < out.cols(); ++j) {
    for (int i = 0; i <= d; ++i) {
      const int at = j % kTangentCols * kTangentRows + i % kTangentRows;
      const double* lanes =
          &sums(at * kLanes, j / kTangentCols * down + i / kTangentRows);
      out(i, j) = std::accumulate(lanes, lanes + kLanes, 0.0);
    }
  }
  return out;
}
