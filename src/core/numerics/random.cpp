#include "random.h"

#include <cmath>

namespace radisr {

namespace {

// The SplitMix64 step, which spreads a seed over the generator's state.
std::uint64_t split_mix(std::uint64_t& state) {
  state += 0x9e3779b97f4a7c15ULL;
  std::uint64_t z = state;
  z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9ULL;
  z = (z ^ (z >> 27U)) * 0x94d049bb133111ebULL;
  return z ^ (z >> 31U);
}

template <std::size_t N>
double horner(const std::array<double, N>& coefficients, double x) {
  double out = 0.0;
  for (const double c : coefficients) out = out * x + c;
  return out;
}

constexpr unsigned kBits = 32;
using Directions = std::array<std::uint32_t, kBits>;

unsigned degree_of(unsigned polynomial) {
  unsigned degree = 0;
  while ((polynomial >> (degree + 1)) != 0) ++degree;
  return degree;
}

// Over GF(2), a polynomial is primitive when x has the full order modulo it.
bool is_primitive(unsigned polynomial) {
  const unsigned top = 1U << degree_of(polynomial);
  unsigned power = 1;
  for (unsigned order = 1; order < top; ++order) {
    power <<= 1U;
    if ((power & top) != 0) power ^= polynomial;
    if (power == 1) return order == top - 1;
  }
  return false;
}

// Any odd starting numbers give a Sobol sequence; these are drawn at random.
Directions directions(unsigned polynomial, Rng& rng) {
  const unsigned degree = degree_of(polynomial);
  Directions v{};
  for (unsigned k = 0; k < kBits; ++k) {
    if (degree == 0) {
      v[k] = 1U << (kBits - 1 - k);
    } else if (k < degree) {
      v[k] = (static_cast<std::uint32_t>(rng.bits()) | 1U) << (kBits - 1 - k);
    } else {
      v[k] = v[k - degree] >> degree;
      for (unsigned i = 1; i <= degree; ++i) {
        if (((polynomial >> (degree - i)) & 1U) != 0) v[k] ^= v[k - i];
      }
    }
  }
  return v;
}

// Multiplies the digits by a random unit lower-triangular matrix.
Directions scrambled(const Directions& v, Rng& rng) {
  Directions out{};
  for (unsigned digit = 0; digit < kBits; ++digit) {
    const std::uint32_t own = 1U << digit;
    const std::uint32_t column =
        own | (static_cast<std::uint32_t>(rng.bits()) & (own - 1));
    for (unsigned k = 0; k < kBits; ++k)
      out[k] ^= column & (0U - ((v[k] >> digit) & 1U));
  }
  return out;
}

}  // namespace

Rng::Rng(std::uint64_t seed, std::uint64_t stream) {
  std::uint64_t state = split_mix(seed) + stream;
  state = split_mix(state);
  for (std::uint64_t& word : s_) word = split_mix(state);
}

double Rng::normal() { return normal_quantile(uniform()); }

// Marsaglia and Tsang's method.
double Rng::gamma(double shape) {
  const double boost = shape < 1.0 ? std::pow(uniform(), 1.0 / shape) : 1.0;
  const double d = (shape < 1.0 ? shape + 1.0 : shape) - 1.0 / 3.0;
  while (true) {
    const double z = normal();
    const double v = std::pow(1.0 + z / std::sqrt(9.0 * d), 3);
    if (v > 0.0 &&
        std::log(uniform()) < z * z / 2.0 + d * (1.0 - v + std::log(v))) {
      return boost * d * v;
    }
  }
}

Indices Rng::permutation(int n) {
  Indices out = sequence(0, n);
  for (int i = n - 1; i > 0; --i) std::swap(out[i], out[below(i + 1)]);
  return out;
}

// Acklam's rational approximation.
double normal_quantile(double p) {
  static constexpr std::array<double, 6> centre_top = {
      -3.969683028665376e+01, 2.209460984245205e+02,  -2.759285104469687e+02,
      1.383577518672690e+02,  -3.066479806614716e+01, 2.506628277459239e+00};
  static constexpr std::array<double, 6> centre_bottom = {
      -5.447609879822406e+01, 1.615858368580409e+02,  -1.556989798598866e+02,
      6.680131188771972e+01,  -1.328068155288572e+01, 1.0};
  static constexpr std::array<double, 6> tail_top = {
      -7.784894002430293e-03, -3.223964580411365e-01, -2.400758277161838e+00,
      -2.549732539343734e+00, 4.374664141464968e+00,  2.938163982698783e+00};
  static constexpr std::array<double, 5> tail_bottom = {
      7.784695709041462e-03, 3.224671290700398e-01, 2.445134137142996e+00,
      3.754408661907416e+00, 1.0};
  const double tail = std::min(p, 1.0 - p);
  if (tail >= 0.02425) {
    const double q = p - 0.5;
    return q * horner(centre_top, q * q) / horner(centre_bottom, q * q);
  }
  const double q = std::sqrt(-2.0 * std::log(tail));
  const double z = horner(tail_top, q) / horner(tail_bottom, q);
  return p < 0.5 ? z : -z;
}

Matrix sobol(int n, int d, Rng& rng, int first) {
  Matrix out(n, d);
  unsigned polynomial = 1;
  for (int j = 0; j < d; ++j) {
    const Directions v = scrambled(directions(polynomial, rng), rng);
    auto digits = static_cast<std::uint32_t>(rng.bits());
    auto index = static_cast<std::uint32_t>(first);
    const std::uint32_t gray = index ^ (index >> 1U);
    for (unsigned k = 0; k < kBits; ++k) {
      if (((gray >> k) & 1U) != 0) digits ^= v[k];
    }
    for (int i = 0; i < n; ++i) {
      out(i, j) = (digits + 0.5) * 0x1p-32;
      digits ^= v[__builtin_ctz(++index)];
    }
    do {
      polynomial += 2;
    } while (!is_primitive(polynomial));
  }
  return out;
}

}  // namespace radisr
