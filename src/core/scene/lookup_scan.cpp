#include "lookup_scan.h"

#include <cstdint>
#include <cstring>

#include "../kernels/simd.h"
#include "../kernels/unaligned.h"

namespace radisr::scene {

namespace {

// The compiler cuts these to the width of the function that they are inlined
// into. So they are never passed by value, and never compared.
using Floats = float __attribute__((vector_size(4 * kPack)));
using Bits = std::uint32_t __attribute__((vector_size(4 * kPack)));

#define RADISR_INLINE inline __attribute__((always_inline))

RADISR_INLINE void drop_sign(Floats& x) {
  x = reinterpret_cast<Floats>(reinterpret_cast<Bits>(x) & 0x7fffffffU);
}

RADISR_INLINE void scan_rows(const std::vector<Channel>& channels,
                             const float* pack, float* squares,
                             float* product) {
  Floats total = {};
  Floats spread = total + 1.0F;
  for (const Channel& channel : channels) {
    Floats t;
    std::memcpy(&t, pack + channel.at, sizeof t);
    Floats size = t + channel.offset;
    drop_sign(size);
    const Floats sd = channel.sd + channel.relative * size;
    const Floats residual = (t - channel.target) / sd;
    total += residual * residual;
    spread *= sd * channel.unit;
  }
  std::memcpy(squares, &total, sizeof total);
  std::memcpy(product, &spread, sizeof spread);
}

RADISR_INLINE void scan_boxes(const std::vector<Channel>& channels,
                              const float* middles, const float* halves,
                              float* squares) {
  Floats total = {};
  for (const Channel& channel : channels) {
    Floats middle;
    Floats half;
    std::memcpy(&middle, middles + channel.at, sizeof middle);
    std::memcpy(&half, halves + channel.at, sizeof half);
    Floats gap = middle - channel.target;
    Floats size = middle + channel.offset;
    drop_sign(gap);
    drop_sign(size);
    gap -= half;
    Floats depth = gap;
    drop_sign(depth);
    const Floats residual =
        0.5F * (gap + depth) / (channel.sd + channel.relative * (size + half));
    total += residual * residual;
  }
  std::memcpy(squares, &total, sizeof total);
}

// NOLINTBEGIN(bugprone-macro-parentheses): an attribute cannot take them.
#define RADISR_SCANNER(name, attribute)                                  \
  attribute void name##_rows(const std::vector<Channel>& channels,       \
                             const float* pack, float* squares,          \
                             float* product) {                           \
    scan_rows(channels, pack, squares, product);                         \
  }                                                                      \
  attribute void name##_boxes(const std::vector<Channel>& channels,      \
                              const float* middles, const float* halves, \
                              float* squares) {                          \
    scan_boxes(channels, middles, halves, squares);                      \
  }
// NOLINTEND(bugprone-macro-parentheses)

RADISR_SCANNER(portable, )
#ifdef RADISR_X86_DISPATCH
RADISR_SCANNER(avx2, __attribute__((target("avx2,fma"))))
RADISR_SCANNER(avx512, __attribute__((target("avx512f,avx2,fma"))))
#endif

}  // namespace

Scanner scanner() {
#ifdef RADISR_X86_DISPATCH
  if (simd_level() == SimdLevel::kAvx512) return {avx512_rows, avx512_boxes};
  if (simd_level() == SimdLevel::kAvx2) return {avx2_rows, avx2_boxes};
#endif
  return {portable_rows, portable_boxes};
}

}  // namespace radisr::scene
