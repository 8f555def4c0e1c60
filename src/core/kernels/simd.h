// The arithmetic that the core spends its time in, with the widest vector
// instructions that the processor has, chosen at run time.
#ifndef RADISR_CORE_KERNELS_SIMD_H
#define RADISR_CORE_KERNELS_SIMD_H

#include <cstddef>
#include <cstdint>

#include "../matrix.h"
#include "node_tree.h"

#if defined(__x86_64__) && defined(__GNUC__)
#define RADISR_X86_DISPATCH
#endif

namespace radisr {

enum class SimdLevel : std::uint8_t { kPortable, kAvx2, kAvx512 };

SimdLevel simd_level();

// Caps the level, for tests and benchmarks, and returns the one now in use.
SimdLevel limit_simd_level(SimdLevel most);

// Correlations at a distance r: (1 + r + r^2 / 3) exp(-r) for Matern 5/2, and
// exp(-r^2 / 2) for the Gaussian. Points come already divided by length scales.
enum class Kernel : std::uint8_t { kMatern52, kGaussian };

// A matrix operand whose element (i, j) is data[i * row_step + j * col_step].
struct Strided {
  const double* data;
  std::ptrdiff_t row_step;
  std::ptrdiff_t col_step;
};

// C += alpha A B, for column-major A (m by k) and C (m by n).
void gemm(int m, int n, int k, double alpha, const double* a, int lda,
          Strided b, double* c, int ldc);

// out[i] += the sum over j of weights[j] k(x_i, nodes_j). No matrix is formed.
void kernel_sum(Kernel kernel, const Matrix& x, const Matrix& nodes,
                const Vector& weights, double* out);

// The same sum for each column of `weights`, added to that column of `out`.
void kernel_sums(Kernel kernel, const Matrix& x, const Matrix& nodes,
                 const Matrix& weights, Matrix& out);

// For each column of `weights`, the derivatives of that sum by each axis of one
// point x, and in a last row the sum itself.
Matrix kernel_tangent(Kernel kernel, const Vector& x, const Matrix& nodes,
                      const Matrix& weights);

// The matrix of k(x_i, nodes_j). `slope`, if given, gets the derivative of each
// element by the squared distance.
Matrix kernel_matrix(Kernel kernel, const Matrix& x, const Matrix& nodes,
                     Matrix* slope = nullptr);

// Fills the shortlist for one query, and returns the number of leaves visited.
int search_tree(const NodeTree& tree, const double* query,
                const Shortlist& best);

constexpr int kMostPacketAxes = 3;

// The nearest node to each row. Rows that are next in `order` share one walk of
// the tree, which is fast if they lie close together.
void search_in_packets(const NodeTree& tree, const Matrix& x,
                       const Indices& order, double* squared, int* ids);

// The nearest node to each row, and its squared distance, by trying them all.
void scan_nearest(const Matrix& x, const Matrix& nodes, double* squared,
                  int* ids);

// out[i] = a[i] b[i].
void multiply_elements(const double* a, const double* b, int n, double* out);

// In place. Below -700, exp gives exp(-700); arguments must be at most 700.
void exp_in_place(double* x, int n);
// In place, for positive normal numbers.
void log_in_place(double* x, int n);
// x / (1 + exp(-x)), in place. `slope`, if given, gets its derivative.
void swish_in_place(double* x, int n, double* slope);

// Running averages of a gradient and of its square.
struct Averages {
  double* mean;
  double* squares;
  double mean_rate;
  double squares_rate;
};
// Adds the gradient x to the averages, and puts Adam's direction in its place:
// their mean over their root mean square, which is at most 2.
void adam_in_place(double* x, int n, const Averages& averages);

}  // namespace radisr

#endif
