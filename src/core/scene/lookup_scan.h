// The inner loop of the look-up table, in single precision, with the widest
// vector instructions that the processor has.
#ifndef RADISR_CORE_SCENE_LOOKUP_SCAN_H
#define RADISR_CORE_SCENE_LOOKUP_SCAN_H

#include <vector>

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

}  // namespace radisr::scene

#endif
