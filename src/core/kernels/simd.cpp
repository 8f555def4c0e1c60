#include "simd.h"

#include <array>
#include <cmath>
#include <cstring>

#include "unaligned.h"

#ifdef RADISR_X86_DISPATCH
#include <immintrin.h>
#endif

namespace radisr {

namespace {

struct Table {
  void (*gemm)(int, int, int, double, const double*, std::ptrdiff_t, Strided,
               double*, std::ptrdiff_t);
  std::array<void (*)(const Matrix&, const Matrix&, const double*, double*), 2>
      kernel_sum;
  std::array<void (*)(const Matrix&, const Matrix&, const Matrix&, Matrix&), 2>
      kernel_sums;
  std::array<Matrix (*)(const Vector&, const Matrix&, const Matrix&), 2>
      kernel_tangent;
  std::array<void (*)(const Matrix&, const Matrix&, Matrix&, Matrix*), 2>
      kernel_matrix;
  void (*multiply_elements)(const double*, const double*, int, double*);
  void (*exp_in_place)(double*, int);
  void (*log_in_place)(double*, int);
  void (*swish_in_place)(double*, int, double*);
  void (*adam_in_place)(double*, int, const Averages&);
  int (*search_tree)(const NodeTree&, const double*, const Shortlist&);
  std::array<void (*)(const NodeTree&, const Matrix&, const Indices&, double*,
                      int*),
             kMostPacketAxes>
      search_in_packets;
  void (*scan_nearest)(const Matrix&, const Matrix&, double*, int*);
};

namespace portable {
#define RADISR_TARGET
using Pack = double __attribute__((vector_size(16)));
using Bits = std::uint64_t __attribute__((vector_size(16)));
constexpr int kLanes = 2;
constexpr int kPacks = 2;
inline Pack root(Pack x) { return Pack{std::sqrt(x[0]), std::sqrt(x[1])}; }
inline Pack larger(Pack a, Pack b) {
  return Pack{a[0] > b[0] ? a[0] : b[0], a[1] > b[1] ? a[1] : b[1]};
}
inline double largest(Pack x) { return std::max(x[0], x[1]); }
// A bit for each lane that is at most the bar.
inline unsigned at_most(Pack x, double bar) {
  return (x[0] <= bar ? 1U : 0U) | (x[1] <= bar ? 2U : 0U);
}
// The first n lanes, for 0 < n < kLanes.
inline Pack load_first(const double* from, int /*n*/) { return Pack{*from, 0}; }
inline void store_first(double* to, Pack x, int /*n*/) { *to = x[0]; }
#include "simd_kernels.h"
#undef RADISR_TARGET
}  // namespace portable

#ifdef RADISR_X86_DISPATCH
namespace avx2 {
#define RADISR_TARGET __attribute__((target("avx2,fma")))
using Pack = double __attribute__((vector_size(32)));
using Bits = std::uint64_t __attribute__((vector_size(32)));
constexpr int kLanes = 4;
constexpr int kPacks = 3;
RADISR_TARGET inline Pack root(Pack x) { return _mm256_sqrt_pd(x); }
RADISR_TARGET inline Pack larger(Pack a, Pack b) { return _mm256_max_pd(a, b); }
RADISR_TARGET inline double largest(Pack x) {
  x = larger(x, _mm256_permute2f128_pd(x, x, 1));
  return larger(x, _mm256_permute_pd(x, 5))[0];
}
RADISR_TARGET inline unsigned at_most(Pack x, double bar) {
  return _mm256_movemask_pd(_mm256_cmp_pd(x, _mm256_set1_pd(bar), _CMP_LE_OQ));
}
RADISR_TARGET inline __m256i first_lanes(int n) {
  return _mm256_cmpgt_epi64(_mm256_set1_epi64x(n),
                            _mm256_setr_epi64x(0, 1, 2, 3));
}
RADISR_TARGET inline Pack load_first(const double* from, int n) {
  return _mm256_maskload_pd(from, first_lanes(n));
}
RADISR_TARGET inline void store_first(double* to, Pack x, int n) {
  _mm256_maskstore_pd(to, first_lanes(n), x);
}
#include "simd_kernels.h"
#undef RADISR_TARGET
}  // namespace avx2

namespace avx512 {
#define RADISR_TARGET __attribute__((target("avx512f,avx2,fma")))
using Pack = double __attribute__((vector_size(64)));
using Bits = std::uint64_t __attribute__((vector_size(64)));
constexpr int kLanes = 8;
constexpr int kPacks = 4;
// The masked forms, because GCC 12 warns of its own headers in the plain ones.
RADISR_TARGET inline Pack root(Pack x) { return _mm512_maskz_sqrt_pd(0xff, x); }
RADISR_TARGET inline Pack larger(Pack a, Pack b) {
  return _mm512_maskz_max_pd(0xff, a, b);
}
RADISR_TARGET inline double largest(Pack x) {
  return avx2::largest(avx2::larger(_mm512_maskz_extractf64x4_pd(0xf, x, 0),
                                    _mm512_maskz_extractf64x4_pd(0xf, x, 1)));
}
RADISR_TARGET inline unsigned at_most(Pack x, double bar) {
  return _mm512_cmp_pd_mask(x, _mm512_set1_pd(bar), _CMP_LE_OQ);
}
RADISR_TARGET inline Pack load_first(const double* from, int n) {
  return _mm512_maskz_loadu_pd((1U << n) - 1, from);
}
RADISR_TARGET inline void store_first(double* to, Pack x, int n) {
  _mm512_mask_storeu_pd(to, (1U << n) - 1, x);
}
#include "simd_kernels.h"
#undef RADISR_TARGET
}  // namespace avx512
#endif

SimdLevel supported_level() {
#ifdef RADISR_X86_DISPATCH
  __builtin_cpu_init();
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    return __builtin_cpu_supports("avx512f") ? SimdLevel::kAvx512
                                             : SimdLevel::kAvx2;
  }
#endif
  return SimdLevel::kPortable;
}

SimdLevel level_in_use = supported_level();

const Table& table() {
#ifdef RADISR_X86_DISPATCH
  if (level_in_use == SimdLevel::kAvx512) return avx512::kTable;
  if (level_in_use == SimdLevel::kAvx2) return avx2::kTable;
#endif
  return portable::kTable;
}

}  // namespace

SimdLevel simd_level() { return level_in_use; }

SimdLevel limit_simd_level(SimdLevel most) {
  level_in_use = std::min(most, supported_level());
  return level_in_use;
}

void gemm(int m, int n, int k, double alpha, const double* a, int lda,
          Strided b, double* c, int ldc) {
  if (m > 0 && n > 0) table().gemm(m, n, k, alpha, a, lda, b, c, ldc);
}

void kernel_sum(Kernel kernel, const Matrix& x, const Matrix& nodes,
                const Vector& weights, double* out) {
  table().kernel_sum[static_cast<int>(kernel)](x, nodes, weights.data(), out);
}

void kernel_sums(Kernel kernel, const Matrix& x, const Matrix& nodes,
                 const Matrix& weights, Matrix& out) {
  table().kernel_sums[static_cast<int>(kernel)](x, nodes, weights, out);
}

Matrix kernel_tangent(Kernel kernel, const Vector& x, const Matrix& nodes,
                      const Matrix& weights) {
  return table().kernel_tangent[static_cast<int>(kernel)](x, nodes, weights);
}

Matrix kernel_matrix(Kernel kernel, const Matrix& x, const Matrix& nodes,
                     Matrix* slope) {
  Matrix out(x.rows(), nodes.rows());
  if (slope != nullptr) *slope = Matrix(x.rows(), nodes.rows());
  table().kernel_matrix[static_cast<int>(kernel)](x, nodes, out, slope);
  return out;
}

int search_tree(const NodeTree& tree, const double* query,
                const Shortlist& best) {
  return table().search_tree(tree, query, best);
}

void search_in_packets(const NodeTree& tree, const Matrix& x,
                       const Indices& order, double* squared, int* ids) {
  table().search_in_packets[tree.d - 1](tree, x, order, squared, ids);
}

void scan_nearest(const Matrix& x, const Matrix& nodes, double* squared,
                  int* ids) {
  table().scan_nearest(x, nodes, squared, ids);
}

void multiply_elements(const double* a, const double* b, int n, double* out) {
  table().multiply_elements(a, b, n, out);
}
void exp_in_place(double* x, int n) { table().exp_in_place(x, n); }
void log_in_place(double* x, int n) { table().log_in_place(x, n); }
void adam_in_place(double* x, int n, const Averages& averages) {
  table().adam_in_place(x, n, averages);
}
void swish_in_place(double* x, int n, double* slope) {
  table().swish_in_place(x, n, slope);
}

}  // namespace radisr
