#include "spline.h"

#include <cmath>

namespace radisr::calibrate {

namespace {

// Rows at a time: a fixed count lets the compiler use vector instructions.
constexpr int kBlock = 32;
using Block = std::array<double, kBlock>;

}  // namespace

void spline_kernel(const double* a, int rows, const Matrix& b, bool slope,
                   double* out) {
  const std::ptrdiff_t stride = rows;
  std::vector<Block> axes(b.cols());
  for (int first = 0; first < rows; first += kBlock) {
    const int n = std::min(kBlock, rows - first);
    for (int j = 0; j < b.cols(); ++j) {
      std::copy_n(a + j * stride + first, n, axes[j].begin());
    }
    for (int node = 0; node < b.rows(); ++node) {
      Block squared{};
      for (int j = 0; j < b.cols(); ++j) {
        const double at = b(node, j);
        const Block& axis = axes[j];
        for (int i = 0; i < kBlock; ++i) {
          squared[i] += (axis[i] - at) * (axis[i] - at);
        }
      }
      double* to = out + node * stride + first;
      for (int i = 0; i < n; ++i) {
        // sqrt(1 + r^2) - 1, which must keep its digits for small r.
        const double rise = squared[i] / (1.0 + std::sqrt(1.0 + squared[i]));
        to[i] = slope ? 1.5 * rise : rise * rise * (1.5 + rise);
      }
    }
  }
}

}  // namespace radisr::calibrate
