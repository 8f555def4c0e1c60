// Random numbers that are the same on every platform. A generator is named by
// a seed and a stream, such as the iteration, so no state need be stored.
#ifndef RADISR_CORE_NUMERICS_RANDOM_H
#define RADISR_CORE_NUMERICS_RANDOM_H

#include <array>
#include <cstdint>

#include "../matrix.h"

namespace radisr {

// xoshiro256++, by Blackman and Vigna.
class Rng {
 public:
  explicit Rng(std::uint64_t seed, std::uint64_t stream = 0);

  std::uint64_t bits() {
    const std::uint64_t out = rotate(s_[0] + s_[3], 23) + s_[0];
    const std::uint64_t shifted = s_[1] << 17U;
    s_[2] ^= s_[0];
    s_[3] ^= s_[1];
    s_[1] ^= s_[2];
    s_[0] ^= s_[3];
    s_[2] ^= shifted;
    s_[3] = rotate(s_[3], 45);
    return out;
  }
  // Strictly between 0 and 1.
  double uniform() {
    return (static_cast<double>(bits() >> 12U) + 0.5) * 0x1p-52;
  }
  // One of 0, ..., n - 1.
  int below(int n) { return std::min(static_cast<int>(uniform() * n), n - 1); }
  double normal();
  double gamma(double shape);
  Indices permutation(int n);

 private:
  static std::uint64_t rotate(std::uint64_t x, unsigned k) {
    return (x << k) | (x >> (64U - k));
  }
  std::array<std::uint64_t, 4> s_{};
};

// A seed that R holds as a whole double, of either sign.
inline std::uint64_t as_seed(double seed) {
  return static_cast<std::uint64_t>(static_cast<std::int64_t>(seed));
}

// The standard normal quantile, with a relative error near 1e-9.
double normal_quantile(double p);

// Points [first, first + n) of a Sobol sequence in (0, 1)^d, under a random
// linear scramble and shift. Each point is uniform. Equal generators give the
// same sequence, so a design can be extended.
Matrix sobol(int n, int d, Rng& rng, int first = 0);

}  // namespace radisr

#endif
