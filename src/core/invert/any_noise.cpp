#include "any_noise.h"

#include <cmath>

#include "../kernels/simd.h"

namespace radisr::invert {

namespace {

// Beyond this, an output is out of the question for any data.
constexpr double kMostLinked = 300.0;

// Inverts asinh(f / unit) in place, less asinh((1 - f) / unit) for a `share`.
void unlink(Vector& values, double unit, bool share) {
  for (double& value : values) {
    value = std::clamp(value, -kMostLinked, kMostLinked);
    if (share)
      value = value / 2 + std::asinh(0.5 / (unit * std::cosh(value / 2)));
  }
  exp_in_place(values.data(), length(values));
  for (double& value : values) value = 0.5 * unit * (value - 1.0 / value);
}

}  // namespace

AnyNoise::AnyNoise(const Record& link, const Record& noise, Custom custom)
    : source_(Record().set("link", link).set("noise", noise)),
      noise_(custom ? Noise() : Noise(noise)),
      custom_(std::move(custom)),
      bands_(noise["bands"].indices()) {}

Matrix AnyNoise::outputs(const Matrix& channels, const Indices& bands) const {
  const Record& link = source_["link"];
  const Vector& centre = link["centre"].vector();
  const Vector& scale = link["scale"].vector();
  const Vector& least = link["least"].vector();
  const double most = link["most"].number();
  const Vector& unit = link["unit"].vector();
  const bool share = link["share"].flag();
  Matrix out(length(bands), channels.rows());
  for (int k = 0; k < length(bands); ++k) {
    const int j = bands[k];
    Vector values = channels.column(j);
    for (double& value : values) value = (value + centre[j]) * scale[j];
    if (!unit.empty()) unlink(values, unit[j], share);
    for (double& value : values) value = std::clamp(value, least[j], most);
    out.set_row(k, values);
  }
  return out;
}

Vector AnyNoise::log_likelihood(const Matrix& channels, const Matrix& x,
                                const Matrix& unknowns) const {
  const Matrix f = outputs(channels, bands_);
  return custom_ ? custom_(f, x) : noise_.log_likelihood(f, unknowns);
}

}  // namespace radisr::invert
