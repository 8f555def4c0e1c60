// The vector code, at each instruction set, against plain loops.
#include <cmath>
#include <cstdio>

#include "../../src/core/kernels/simd.h"
#include "../../src/core/numerics/neighbours.h"
#include "../../src/core/scene/lookup_scan.h"
#include "check.h"

namespace radisr::test {

namespace {

double squared_distance(const Matrix& a, int i, const Matrix& b, int j) {
  double total = 0.0;
  for (int k = 0; k < a.cols(); ++k) total += square(a(i, k) - b(j, k));
  return total;
}

double correlation(Kernel kernel, double squared) {
  const double r = std::sqrt(squared);
  return kernel == Kernel::kGaussian ? std::exp(-squared / 2.0)
                                     : (1.0 + r + squared / 3.0) * std::exp(-r);
}

Matrix plain_sums(Kernel kernel, const Matrix& x, const Matrix& nodes,
                  const Matrix& weights) {
  Matrix out(x.rows(), weights.cols());
  for (int i = 0; i < x.rows(); ++i) {
    for (int j = 0; j < nodes.rows(); ++j) {
      const double k = correlation(kernel, squared_distance(x, i, nodes, j));
      for (int b = 0; b < out.cols(); ++b) out(i, b) += k * weights(j, b);
    }
  }
  return out;
}

void check_gemm(Rng& rng) {
  const int m = 1 + rng.below(70);
  const int n = 1 + rng.below(11);
  const int k = 1 + rng.below(140);
  const Matrix a = normals(m, k, rng);
  const Matrix b = normals(n, k, rng);
  // The last row is not part of C, and must be left alone.
  Matrix found = normals(m + 1, n, rng);
  Matrix expected = found;
  for (int j = 0; j < n; ++j) {
    for (int i = 0; i < m; ++i) expected(i, j) -= 2.0 * dot(a.row(i), b.row(j));
  }
  gemm(m, n, k, -2.0, a.col(0), m, {b.col(0), n, 1}, found.col(0), m + 1);
  check_near("gemm", found.data(), expected.data(), 1e-12);
}

void check_correlations(Kernel kernel, Rng& rng) {
  constexpr double kStep = 1e-5;
  const int d = 1 + rng.below(9);
  const Matrix x = normals(1 + rng.below(70), d, rng);
  const Matrix nodes = normals(1 + rng.below(300), d, rng);
  const Matrix weights = normals(nodes.rows(), 1 + rng.below(12), rng);
  const Matrix sums = plain_sums(kernel, x, nodes, weights);

  Vector one(x.rows());
  kernel_sum(kernel, x, nodes, weights.column(0), one.data());
  check_near("kernel_sum", one, sums.column(0), 1e-11);
  Matrix twice = sums;
  kernel_sums(kernel, x, nodes, weights, twice);
  check_near("kernel_sums", twice.data(), scaled(sums.data(), 2.0), 1e-11);

  Matrix slope;
  const Matrix all = kernel_matrix(kernel, x, nodes, &slope);
  Vector values;
  Vector slopes;
  for (int j = 0; j < nodes.rows(); ++j) {
    for (int i = 0; i < x.rows(); ++i) {
      const double squared = squared_distance(x, i, nodes, j);
      values.push_back(correlation(kernel, squared));
      slopes.push_back((correlation(kernel, squared + 1e-7) - values.back()) /
                       1e-7);
    }
  }
  check_near("kernel_matrix", all.data(), values, 1e-13);
  check_near("its slope", slope.data(), slopes, 1e-6);

  Matrix tangent(d + 1, weights.cols());
  tangent.set_row(d, sums.row(0));
  for (int j = 0; j < d; ++j) {
    Matrix pair = x.select({0, 0});
    pair(0, j) += kStep;
    pair(1, j) -= kStep;
    const Matrix ends = plain_sums(kernel, pair, nodes, weights);
    tangent.set_row(
        j, scaled(add_scaled(ends.row(0), -1.0, ends.row(1)), 0.5 / kStep));
  }
  check_near("kernel_tangent",
             kernel_tangent(kernel, x.row(0), nodes, weights).data(),
             tangent.data(), 1e-8);
}

void check_exp_and_log(Rng& rng) {
  const int n = 1 + rng.below(40);
  const Vector x = scaled(normals(n, 1, rng).data(), 100.0);
  Vector exps = x;
  exp_in_place(exps.data(), n);
  Vector logs(n);
  for (int i = 0; i < n; ++i) {
    logs[i] = std::exp(x[i]);
    exps[i] /= logs[i];
  }
  log_in_place(logs.data(), n);
  check_near("exp", exps, Vector(n, 1.0), 1e-14);
  check_near("log", logs, x, 1e-14);
}

// These sizes reach the packets, the tree and the plain scan.
void check_neighbours(int d, int k, Rng& rng) {
  const Matrix nodes = normals(1500, d, rng);
  const Matrix x = normals(d <= kMostPacketAxes ? 2500 : 200, d, rng);
  Neighbours search;
  search.add(nodes);
  const Found found = search.nearest(x, k);
  Indices ids;
  Indices expected;
  for (int i = 0; i < x.rows(); i += 20) {
    Vector closeness(nodes.rows());
    for (int j = 0; j < nodes.rows(); ++j)
      closeness[j] = -squared_distance(x, i, nodes, j);
    append(expected, select(order_decreasing(closeness), sequence(0, k)));
    append(ids, select(found.ids, sequence(i * k, (i + 1) * k)));
  }
  check("nearest neighbours", ids == expected);
}

void check_table_scan(Rng& rng) {
  using scene::kPack;
  std::vector<scene::Channel> channels;
  std::vector<float> pack;
  Vector squares(kPack);
  Vector products(kPack, 1.0);
  Vector least(kPack);
  for (int j = 0; j < 5; ++j) {
    const auto target = static_cast<float>(rng.normal());
    channels.push_back({j * kPack, target, 0.5F, 0.25F, 1.0F, 2.0F});
    for (int i = 0; i < kPack; ++i) {
      pack.push_back(static_cast<float>(rng.normal()));
      const double gap = std::abs(pack.back() - target);
      const double sd = 0.5 + 0.25 * std::abs(pack.back() + 1.0);
      squares[i] += square(gap / sd);
      products[i] *= 2.0 * sd;
      least[i] += square(std::max(gap - 0.5, 0.0) / (sd + 0.125));
    }
  }
  std::vector<float> first(kPack);
  std::vector<float> second(kPack);
  scene::scanner().rows(channels, pack.data(), first.data(), second.data());
  check_near("a table's rows", {first.begin(), first.end()}, squares, 1e-5);
  check_near("their noise", {second.begin(), second.end()}, products, 1e-5);
  unsigned below = 0;
  for (unsigned i = 0; i < kPack; ++i) below |= first[i] < 10.0F ? 1U << i : 0U;
  check("lanes_below", scene::lanes_below(first.data(), 10.0F) == below);
  const std::vector<float> halves(pack.size(), 0.5F);
  scene::scanner().boxes(channels, pack.data(), halves.data(), first.data());
  check_near("a table's boxes", {first.begin(), first.end()}, least, 1e-5);
}

// Code that takes the stack to be more aligned than it is fails at some depths.
__attribute__((noinline)) void check_at_depth(int bytes, Rng& rng) {
  auto* padding = static_cast<volatile char*>(__builtin_alloca(bytes));
  *padding = 0;
  check_gemm(rng);
  check_correlations(Kernel::kMatern52, rng);
  check_correlations(Kernel::kGaussian, rng);
  check_exp_and_log(rng);
  check_table_scan(rng);
  check_neighbours(1 + bytes / 16, bytes % 48 == 0 ? 3 : 1, rng);
}

}  // namespace

void test_kernels() {
  constexpr std::array<const char*, 3> kNames = {"portable", "AVX2", "AVX-512"};
  for (int i = 0; i < 3; ++i) {
    const auto level = static_cast<SimdLevel>(i);
    if (limit_simd_level(level) != level) break;
    std::printf("Kernels: %s\n", kNames[i]);
    Rng rng(1);
    for (int bytes = 16; bytes <= 192; bytes += 16) check_at_depth(bytes, rng);
  }
}

}  // namespace radisr::test
