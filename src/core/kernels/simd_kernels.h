// The bodies of the functions in simd.h. simd.cpp includes this file once for
// each instruction set, in a namespace that defines the vector types Pack and
// Bits, kLanes, kPacks, a few primitives, and the attribute RADISR_TARGET.

RADISR_TARGET inline Pack load(const double* from) {
  Pack out;
  std::memcpy(&out, from, sizeof out);
  return out;
}

RADISR_TARGET inline void store(double* to, Pack value) {
  std::memcpy(to, &value, sizeof value);
}

// The first n lanes, for any n; the others are zero, or left alone.
RADISR_TARGET inline Pack load_part(const double* from, int n) {
  if (n >= kLanes) return load(from);
  return n > 0 ? load_first(from, n) : Pack{};
}

RADISR_TARGET inline void store_part(double* to, Pack value, int n) {
  if (n >= kLanes) {
    store(to, value);
  } else if (n > 0) {
    store_first(to, value, n);
  }
}

RADISR_TARGET inline Pack splat(double value) { return value - Pack{}; }

// exp(x) = 2^n exp(r), with |r| <= log(2) / 2. Adding 1.5 * 2^52 rounds, and
// leaves n in the low bits. The relative error is under 1e-14.
RADISR_TARGET inline Pack exp_pack(Pack x) {
  x = larger(x, splat(-700.0));
  const Pack shifted = x * 1.4426950408889634 + 0x1.8p52;
  const Pack n = shifted - 0x1.8p52;
  const Pack r = x - n * 0.693145751953125 - n * 1.4286068203094173e-06;
  Pack p = r * (1.0 / 39916800) + 1.0 / 3628800;
  p = p * r + 1.0 / 362880;
  p = p * r + 1.0 / 40320;
  p = p * r + 1.0 / 5040;
  p = p * r + 1.0 / 720;
  p = p * r + 1.0 / 120;
  p = p * r + 1.0 / 24;
  p = p * r + 1.0 / 6;
  p = p * r + 0.5;
  p = p * r + 1.0;
  p = p * r + 1.0;
  return reinterpret_cast<Pack>(reinterpret_cast<Bits>(p) +
                                (reinterpret_cast<Bits>(shifted) << 52U));
}

// x = 2^e m with m within a factor sqrt(2) of 1, and log(m) = 2 atanh(s).
RADISR_TARGET inline Pack log_pack(Pack x) {
  constexpr std::uint64_t kRootHalf = 0x3fe6a09e667f3bcdULL;
  const Bits moved =
      reinterpret_cast<Bits>(x) + (0x3ff0000000000000ULL - kRootHalf);
  const Pack e =
      reinterpret_cast<Pack>((moved >> 52U) | 0x4330000000000000ULL) -
      (0x1p52 + 1023.0);
  const Pack m =
      reinterpret_cast<Pack>((moved & 0x000fffffffffffffULL) + kRootHalf);
  const Pack s = (m - 1.0) / (m + 1.0);
  Pack p = splat(1.0 / 17);
#pragma GCC unroll 8
  for (int k = 15; k > 0; k -= 2) p = p * (s * s) + 1.0 / k;
  return e * 0.6931471805599453 + 2.0 * s * p;
}

template <Kernel kKernel>
RADISR_TARGET inline Pack correlation(Pack squared, Pack* slope = nullptr) {
  if (kKernel == Kernel::kGaussian) {
    const Pack value = exp_pack(-0.5 * squared);
    if (slope != nullptr) *slope = -0.5 * value;
    return value;
  }
  const Pack r = root(squared);
  const Pack decay = exp_pack(-r);
  if (slope != nullptr) *slope = (1.0 + r) * decay * (-1.0 / 6);
  return (squared * (1.0 / 3) + (1.0 + r)) * decay;
}

// A tile of C, kRows packs by kCols, that stays in registers.
template <int kRows, int kCols>
RADISR_TARGET inline void gemm_tile(int k, double alpha, const double* a,
                                    std::ptrdiff_t lda, Strided b, double* c,
                                    std::ptrdiff_t ldc) {
  Pack total[kRows][kCols] = {};
  for (int l = 0; l < k; ++l, a += lda, b.data += b.row_step) {
    Pack left[kRows];
#pragma GCC unroll 4
    for (std::ptrdiff_t i = 0; i < kRows; ++i) left[i] = load(a + i * kLanes);
#pragma GCC unroll 4
    for (std::ptrdiff_t j = 0; j < kCols; ++j) {
      const Pack right = splat(b.data[j * b.col_step]);
#pragma GCC unroll 4
      for (int i = 0; i < kRows; ++i) total[i][j] += left[i] * right;
    }
  }
#pragma GCC unroll 4
  for (std::ptrdiff_t j = 0; j < kCols; ++j) {
#pragma GCC unroll 4
    for (std::ptrdiff_t i = 0; i < kRows; ++i) {
      double* to = c + j * ldc + i * kLanes;
      store(to, load(to) + alpha * total[i][j]);
    }
  }
}

template <int kRows>
RADISR_TARGET inline void gemm_strip(int n, int k, double alpha,
                                     const double* a, std::ptrdiff_t lda,
                                     Strided b, double* c, std::ptrdiff_t ldc) {
  for (; n >= 4; n -= 4, b.data += 4 * b.col_step, c += 4 * ldc) {
    gemm_tile<kRows, 4>(k, alpha, a, lda, b, c, ldc);
  }
  for (; n > 0; --n, b.data += b.col_step, c += ldc) {
    gemm_tile<kRows, 1>(k, alpha, a, lda, b, c, ldc);
  }
}

RADISR_TARGET void gemm(int m, int n, int k, double alpha, const double* a,
                        std::ptrdiff_t lda, Strided b, double* c,
                        std::ptrdiff_t ldc) {
  constexpr int kDepth = 64;  // A strip of A then fits the first-level cache.
  for (int done = 0; done < k; done += kDepth) {
    const int depth = std::min(kDepth, k - done);
    const double* left = a + done * lda;
    const Strided right{b.data + done * b.row_step, b.row_step, b.col_step};
    int i = 0;
    for (; i + kPacks * kLanes <= m; i += kPacks * kLanes) {
      gemm_strip<kPacks>(n, depth, alpha, left + i, lda, right, c + i, ldc);
    }
    for (; i + kLanes <= m; i += kLanes) {
      gemm_strip<1>(n, depth, alpha, left + i, lda, right, c + i, ldc);
    }
    if (i == m) continue;
    Pack rest[kDepth];
    for (int l = 0; l < depth; ++l)
      rest[l] = load_part(left + l * lda + i, m - i);
    for (int j = 0; j < n; ++j) {
      Pack total = {};
      for (int l = 0; l < depth; ++l) {
        total += rest[l] * right.data[l * b.row_step + j * b.col_step];
      }
      double* to = c + j * ldc + i;
      store_part(to, load_part(to, m - i) + alpha * total, m - i);
    }
  }
}

// Squared distances from a block of points, stored axis by axis, to one node.
RADISR_TARGET inline void distances(const double* block, int d,
                                    const double* node, std::ptrdiff_t step,
                                    Pack* squared) {
#pragma GCC unroll 4
  for (int p = 0; p < kPacks; ++p) squared[p] = Pack{};
  for (int axis = 0; axis < d; ++axis, node += step) {
    const Pack at = splat(*node);
#pragma GCC unroll 4
    for (int p = 0; p < kPacks; ++p, block += kLanes) {
      const Pack gap = load(block) - at;
      squared[p] += gap * gap;
    }
  }
}

constexpr int kBlock = kPacks * kLanes;

RADISR_TARGET inline void gather(const Matrix& x, int begin, Matrix& block) {
  const int n = std::min(kBlock, x.rows() - begin);
  for (int j = 0; j < x.cols(); ++j) {
    if (n == kBlock) {
      std::memcpy(block.col(j), x.col(j) + begin, kBlock * sizeof(double));
    } else {
      std::copy_n(x.col(j) + begin, n, block.col(j));
    }
  }
}

// The distances, the roots and the exponentials of a few nodes go in separate
// passes, so that each pass has many short chains for the processor to overlap.
template <Kernel kKernel>
RADISR_TARGET void kernel_sum(const Matrix& x, const Matrix& nodes,
                              const double* weights, double* out) {
  constexpr int kGroup = 16;
  Matrix block(kBlock, x.cols());
  for (int begin = 0; begin < x.rows(); begin += kBlock) {
    gather(x, begin, block);
    Pack total[kPacks] = {};
    for (int first = 0; first < nodes.rows(); first += kGroup) {
      const int group = std::min(kGroup, nodes.rows() - first);
      Pack factor[kGroup][kPacks];
      Pack exponent[kGroup][kPacks];
      for (int j = 0; j < group; ++j) {
        Pack squared[kPacks];
        distances(block.col(0), x.cols(), nodes.col(0) + first + j,
                  nodes.rows(), squared);
        const Pack weight = splat(weights[first + j]);
#pragma GCC unroll 4
        for (int p = 0; p < kPacks; ++p) {
          if (kKernel == Kernel::kGaussian) {
            exponent[j][p] = -0.5 * squared[p];
            factor[j][p] = weight;
          } else {
            const Pack r = root(squared[p]);
            exponent[j][p] = -r;
            factor[j][p] = weight * (squared[p] * (1.0 / 3) + (1.0 + r));
          }
        }
      }
      for (int j = 0; j < group; ++j) {
#pragma GCC unroll 4
        for (int p = 0; p < kPacks; ++p) {
          total[p] += factor[j][p] * exp_pack(exponent[j][p]);
        }
      }
    }
    for (int p = 0, i = begin; p < kPacks && i < x.rows(); ++p, i += kLanes) {
      store_part(out + i, load_part(out + i, x.rows() - i) + total[p],
                 x.rows() - i);
    }
  }
}

// The correlations of a group of nodes stay in the first-level cache, and go
// through the same passes.
template <Kernel kKernel>
RADISR_TARGET void kernel_sums(const Matrix& x, const Matrix& nodes,
                               const Matrix& weights, Matrix& out) {
  constexpr int kGroup = 32;
  Matrix block(kBlock, x.cols());
  Matrix total(kBlock, weights.cols());
  for (int begin = 0; begin < x.rows(); begin += kBlock) {
    gather(x, begin, block);
    gather(out, begin, total);
    for (int first = 0; first < nodes.rows(); first += kGroup) {
      const int group = std::min(kGroup, nodes.rows() - first);
      Pack squared[kGroup][kPacks];
      alignas(Pack) double values[kGroup * kBlock];
      for (int j = 0; j < group; ++j) {
        distances(block.col(0), x.cols(), nodes.col(0) + first + j,
                  nodes.rows(), squared[j]);
      }
      double* to = values;
      for (int j = 0; j < group; ++j) {
#pragma GCC unroll 4
        for (int p = 0; p < kPacks; ++p, to += kLanes)
          store(to, correlation<kKernel>(squared[j][p]));
      }
      gemm_strip<kPacks>(weights.cols(), group, 1.0, values, kBlock,
                         {weights.col(0) + first, 1, weights.rows()},
                         total.col(0), kBlock);
    }
    const int n = std::min(kBlock, x.rows() - begin);
    for (int j = 0; j < out.cols(); ++j)
      std::copy_n(total.col(j), n, out.col(j) + begin);
  }
}

template <Kernel kKernel>
RADISR_TARGET void kernel_matrix(const Matrix& x, const Matrix& nodes,
                                 Matrix& out, Matrix* slope) {
  Matrix block(kBlock, x.cols());
  for (int begin = 0; begin < x.rows(); begin += kBlock) {
    gather(x, begin, block);
    for (int j = 0; j < nodes.rows(); ++j) {
      Pack squared[kPacks];
      distances(block.col(0), x.cols(), nodes.col(0) + j, nodes.rows(),
                squared);
#pragma GCC unroll 4
      for (int p = 0; p < kPacks; ++p) {
        const int i = begin + p * kLanes;
        if (i >= x.rows()) continue;
        Pack derivative;
        const Pack value = correlation<kKernel>(squared[p], &derivative);
        store_part(out.col(j) + i, value, x.rows() - i);
        if (slope != nullptr) {
          store_part(slope->col(j) + i, derivative, x.rows() - i);
        }
      }
    }
  }
}

RADISR_TARGET void multiply_elements(const double* a, const double* b, int n,
                                     double* out) {
  for (int i = 0; i < n; i += kLanes) {
    store_part(out + i, load_part(a + i, n - i) * load_part(b + i, n - i),
               n - i);
  }
}

RADISR_TARGET void exp_in_place(double* x, int n) {
  for (int i = 0; i < n; i += kLanes) {
    store_part(x + i, exp_pack(load_part(x + i, n - i)), n - i);
  }
}

RADISR_TARGET void log_in_place(double* x, int n) {
  for (int i = 0; i < n; i += kLanes) {
    store_part(x + i, log_pack(load_part(x + i, n - i)), n - i);
  }
}

RADISR_TARGET void swish_in_place(double* x, int n, double* slope) {
  for (int i = 0; i < n; i += kLanes) {
    const Pack own = load_part(x + i, n - i);
    const Pack gate = 1.0 / (1.0 + exp_pack(-larger(own, splat(-700.0))));
    const Pack value = own * gate;
    store_part(x + i, value, n - i);
    if (slope != nullptr) {
      store_part(slope + i, gate + value * (1.0 - gate), n - i);
    }
  }
}

RADISR_TARGET void adam_in_place(double* x, int n, const Averages& averages) {
  for (int i = 0; i < n; i += kLanes) {
    const Pack own = load_part(x + i, n - i);
    Pack mean = load_part(averages.mean + i, n - i);
    Pack squares = load_part(averages.squares + i, n - i);
    mean += averages.mean_rate * (own - mean);
    squares += averages.squares_rate * (own * own - squares);
    store_part(averages.mean + i, mean, n - i);
    store_part(averages.squares + i, squares, n - i);
    store_part(x + i, mean / root(larger(squares, 0.25 * mean * mean) + 1e-300),
               n - i);
  }
}

#include "simd_neighbours.h"
#include "simd_packets.h"
#include "simd_tangent.h"

constexpr Table kTable = {
    gemm,
    {kernel_sum<Kernel::kMatern52>, kernel_sum<Kernel::kGaussian>},
    {kernel_sums<Kernel::kMatern52>, kernel_sums<Kernel::kGaussian>},
    {kernel_tangent<Kernel::kMatern52>, kernel_tangent<Kernel::kGaussian>},
    {kernel_matrix<Kernel::kMatern52>, kernel_matrix<Kernel::kGaussian>},
    multiply_elements,
    exp_in_place,
    log_in_place,
    swish_in_place,
    adam_in_place,
    search_tree,
    {search_in_packets<1>, search_in_packets<2>, search_in_packets<3>},
    scan_nearest};
