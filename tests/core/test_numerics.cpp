// Linear algebra by its identities, and random numbers by their laws.
#include <cmath>

#include "../../src/core/numerics/linalg.h"
#include "check.h"

namespace radisr::test {

namespace {

Matrix corner(const Matrix& a, int row, int row_end, int col, int col_end) {
  return a.slice(row, row_end).transposed().slice(col, col_end).transposed();
}

void check_factors(int n, Rng& rng) {
  const Matrix half = normals(n, n + 5, rng);
  const Matrix a = multiply_transposed(half, half);
  Matrix root = a;
  check("cholesky succeeds", cholesky(root));
  check_near("L L'", multiply_transposed(root, root).data(), a.data(), 1e-11);
  check_near("the inverse", multiply(cholesky_inverse(root), a).data(),
             Matrix::identity(n).data(), 1e-10);
  const Matrix b = normals(7, n, rng);
  check_near("cholesky_solve", multiply(a, cholesky_solve(root, b.row(0))),
             b.row(0), 1e-10);
  check_near("solve_rows",
             multiply_transposed(solve_rows(b, root), root).data(), b.data(),
             1e-10);

  const int m = n / 2;
  Matrix grown = safe_root(corner(a, 0, m, 0, m));
  cholesky_extend(grown, corner(a, m, n, 0, m), corner(a, m, n, m, n));
  check_near("cholesky_extend", grown.data(), root.data(), 1e-10);

  const Spectrum axes = symmetric_eigen(a);
  check_near("eigenvectors", multiply(a, axes.vectors).data(),
             multiply(axes.vectors, Matrix::diagonal(axes.values)).data(),
             1e-10);
  double logs = 0.0;
  for (const double value : axes.values) logs += std::log(value) / 2.0;
  check_near("log_determinant", {log_determinant(root)}, {logs}, 1e-10);

  Matrix indefinite = a;
  indefinite(n - 1, n - 1) = -1.0;
  check("cholesky refuses", !cholesky(indefinite));
}

// The mean and variance of n draws, each within five of its standard errors.
template <typename Draw>
void check_law(const std::string& what, double mean, double variance,
               double kurtosis, Draw draw) {
  constexpr int kDraws = 20000;
  double first = 0.0;
  double second = 0.0;
  for (int i = 0; i < kDraws; ++i) {
    const double z = (draw() - mean) / std::sqrt(variance);
    first += z;
    second += (z * z - 1.0) / std::sqrt(kurtosis - 1.0);
  }
  check_near(what, {first, second}, {0.0, 0.0}, 5.0 * std::sqrt(kDraws));
}

}  // namespace

void test_linalg() {
  Rng rng(2);
  for (const int n : {2, 7, 16, 17, 50, 101}) check_factors(n, rng);
}

void test_random() {
  // A stored run goes on with these very numbers, on any platform.
  check("a stream's bits", Rng(1, 2).bits() == 0xbb6166f9f678e6f5ULL);
  Rng seeded(as_seed(-3.0));
  check("a Sobol point", sobol(5, 3, seeded)(4, 2) == 0x1.625a0ed3p-1);

  Rng rng(3);
  Rng other(3, 1);
  check_law("uniform", 0.5, 1.0 / 12, 1.8, [&] { return rng.uniform(); });
  check_law("normal", 0.0, 1.0, 3.0, [&] { return rng.normal(); });
  for (const double shape : {0.3, 4.0}) {
    check_law("gamma", shape, shape, 3.0 + 6.0 / shape,
              [&] { return rng.gamma(shape); });
  }
  Rng same(3);
  check_law("two streams", 0.0, 1.0, 9.0,
            [&] { return same.normal() * other.normal(); });
  for (const double z : {-8.0, -2.5, -0.3, 1.0, 3.0}) {
    const double p = 0.5 * std::erfc(-z / std::sqrt(2.0));
    check_near("normal_quantile", {normal_quantile(p)}, {z}, 2e-9);
  }

  Rng copy = rng;
  const Matrix points = sobol(64, 12, rng);
  for (int j = 0; j < points.cols(); ++j) {
    Vector counts(64);
    for (const double u : points.column(j)) ++counts[static_cast<int>(64 * u)];
    check("a Sobol point in each stratum", counts == Vector(64, 1.0));
  }
  check("a design extends",
        sobol(24, 12, copy, 40).data() == points.slice(40, 64).data());
}

}  // namespace radisr::test
