// The inner loop of the look-up table, in single precision, with the widest
// vector instructions that the processor has.
#ifndef RADISR_CORE_SCENE_LOOKUP_SCAN_H
#define RADISR_CORE_SCENE_LOOKUP_SCAN_H

#include <vector>

#ifdef __SSE__
#include <xmmintrin.h>
#endif

namespace radisr::scene {

// Rows, and boxes around them, are stored and compared in packs of this many.
constexpr int kPack = 16;

// A channel that was observed. The noise is sd + relative |t + offset|, and
// `unit` is about its inverse.
struct Channel {
  int at;  // Where its lanes start within a pack.
  float target;
  float sd;
  float relative;
  float offset;
  float unit;
};

struct Scanner {
  // The squared residuals of a pack of rows, and the product over the channels
  // of the noise times `unit`.
  void (*rows)(const std::vector<Channel>& channels, const float* pack,
               float* squares, float* product);
  // The least that those squares can be within each of a pack of boxes.
  void (*boxes)(const std::vector<Channel>& channels, const float* middles,
                const float* halves, float* squares);
};

Scanner scanner();

// A bit for each of a pack of values that is below the bar.
inline unsigned lanes_below(const float* values, float bar) {
  unsigned bits = 0;
#ifdef __SSE__
#pragma GCC unroll 4
  for (unsigned i = 0; i < kPack; i += 4) {
    const __m128 below =
        _mm_cmplt_ps(_mm_loadu_ps(values + i), _mm_set1_ps(bar));
    bits |= static_cast<unsigned>(_mm_movemask_ps(below)) << i;
  }
#else
#pragma GCC unroll 16
  for (unsigned i = 0; i < kPack; ++i) bits |= (values[i] < bar ? 1U : 0U) << i;
#endif
  return bits;
}

}  // namespace radisr::scene

#endif
