#include "check.h"

#include <cmath>
#include <cstdio>

namespace radisr::test {

namespace {

int n_passed = 0;
int n_failed = 0;

}  // namespace

void check(const std::string& what, bool passed) {
  ++(passed ? n_passed : n_failed);
  if (!passed) std::printf("FAILED: %s\n", what.c_str());
}

void check_near(const std::string& what, const Vector& found,
                const Vector& expected, double tolerance) {
  if (found.size() != expected.size() || found.empty()) {
    check(what + ": its length", false);
    return;
  }
  for (int i = 0; i < length(found); ++i) {
    const double gap = std::abs(found[i] - expected[i]);
    if (gap <= tolerance * (1.0 + std::abs(expected[i]))) continue;
    check(what, false);
    std::printf("  element %d is %.17g, not %.17g\n", i, found[i], expected[i]);
    return;
  }
  check(what, true);
}

Matrix normals(int rows, int cols, Rng& rng) {
  Matrix out(rows, cols);
  for (double& value : out.data()) value = rng.normal();
  return out;
}

}  // namespace radisr::test

int main() {
  using namespace radisr::test;
  for (const auto test :
       {test_kernels,     test_linalg,    test_random,       test_moves,
        test_pick,        test_chart,     test_network,      test_quasi_newton,
        test_noise_level, test_evolution, test_trace,        test_tally,
        test_estimate,    test_axes,      test_trust_region, test_climb,
        test_process,     test_component, test_flow,         test_population}) {
    test();
  }
  std::printf("%d checks passed, %d failed\n", n_passed, n_failed);
  return n_failed > 0 ? 1 : 0;
}
