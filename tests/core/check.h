// What the core's tests share. They need no R, so they run wherever a compiler
// can reach: see tools/test-core.sh.
#ifndef RADISR_TESTS_CORE_CHECK_H
#define RADISR_TESTS_CORE_CHECK_H

#include <string>

#include "../../src/core/numerics/random.h"

namespace radisr::test {

void check(const std::string& what, bool passed);
// To within `tolerance` times one plus the size of what is expected.
void check_near(const std::string& what, const Vector& found,
                const Vector& expected, double tolerance);

Matrix normals(int rows, int cols, Rng& rng);

void test_kernels();
void test_linalg();
void test_random();
void test_moves();
void test_pick();
void test_chart();
void test_network();
void test_quasi_newton();
void test_noise_level();
void test_evolution();
void test_trace();
void test_tally();
void test_estimate();
void test_axes();
void test_trust_region();
void test_climb();
void test_process();
void test_component();
void test_flow();
void test_population();

}  // namespace radisr::test

#endif
