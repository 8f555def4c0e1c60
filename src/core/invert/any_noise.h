// The likelihood of one observation of a batch, if it is no sum of squares.
#ifndef RADISR_CORE_INVERT_ANY_NOISE_H
#define RADISR_CORE_INVERT_ANY_NOISE_H

#include <functional>

#include "../noise/noise.h"

namespace radisr::invert {

class AnyNoise {
 public:
  // A user's own likelihood, of outputs by column and working points by row.
  using Custom = std::function<Vector(const Matrix&, const Matrix&)>;

  // `link` says how the emulator's channels become outputs; see R/batch-link.R.
  // `noise` is as Noise reads it, with the `bands` that have data.
  AnyNoise(const Record& link, const Record& noise, Custom custom = nullptr);
  const Record& source() const { return source_; }

  // `channels`, `x` and the noise's `unknowns` have a row for each point.
  Vector log_likelihood(const Matrix& channels, const Matrix& x,
                        const Matrix& unknowns) const;
  // A column for each point.
  Matrix outputs(const Matrix& channels, const Indices& bands) const;

 private:
  Record source_;
  Noise noise_;
  Custom custom_;
  Indices bands_;
};

}  // namespace radisr::invert

#endif
