#include "gp_covariance.h"

#include <cmath>

namespace radisr {

namespace {

// In standard deviations.
constexpr double kBumpWidth = 1.2;
constexpr double kFurthestKnot = 12.0;

Matrix curve_features(const GpCovariance& covariance, const Matrix& x) {
  Vector all;
  for (int axis = 0; axis < x.cols(); ++axis) {
    append(all, kernel_matrix(Kernel::kMatern52, covariance.curve_axis(x, axis),
                              GpCovariance::knots())
                    .data());
  }
  return {x.rows(), x.cols() * GpCovariance::knots().rows(), std::move(all)};
}

}  // namespace

GpCovariance::GpCovariance(const Record& record)
    : kernel(record["gaussian"].flag() ? Kernel::kGaussian : Kernel::kMatern52),
      trend(record["trend"].flag()),
      fixed_noise(record["fixed_noise"].number()),
      frame{record["centre"].vector(), record["root"].matrix()},
      metric(record["metric"].matrix()),
      scales(record["scales"].vector()) {}

Record GpCovariance::save() const {
  return Record()
      .set("gaussian", kernel == Kernel::kGaussian)
      .set("trend", trend)
      .set("fixed_noise", fixed_noise)
      .set("centre", frame.centre)
      .set("root", frame.root)
      .set("metric", metric)
      .set("scales", scales);
}

void GpCovariance::set_frame(const Frame& next) {
  if (!metric.empty()) {
    metric = multiply(solve_rows(next.root.transposed(), frame.root), metric);
  }
  frame = next;
}

const Matrix& GpCovariance::knots() {
  static const Matrix at(
      17, 1,
      scaled({-kFurthestKnot, -9.5, -7, -5, -3.6, -2.5, -1.6, -0.8, 0, 0.8, 1.6,
              2.5, 3.6, 5, 7, 9.5, kFurthestKnot},
             1.0 / kBumpWidth));
  return at;
}

Matrix GpCovariance::curve_axis(const Matrix& x, int axis) const {
  const Vector row = frame.root.row(axis);
  const double scale = 1.0 / (kBumpWidth * std::sqrt(dot(row, row)));
  Vector out = x.column(axis);
  // Far tails are drawn in, so that they too have bumps to follow them.
  for (double& value : out) {
    const double t = (value - frame.centre[axis]) * scale;
    value = t / std::sqrt(1.0 + square(t * (kBumpWidth / kFurthestKnot)));
  }
  return {x.rows(), 1, std::move(out)};
}

std::array<Matrix, 3> GpCovariance::trend_parts(const Matrix& a,
                                                const Matrix& b) const {
  Matrix plane = multiply_transposed(frame.whiten(a), frame.whiten(b));
  Matrix quadratic = plane;
  for (double& value : quadratic.data()) value *= value;
  for (double& value : plane.data()) value += kLevel;
  return {
      std::move(plane), std::move(quadratic),
      multiply_transposed(curve_features(*this, a), curve_features(*this, b))};
}

Matrix GpCovariance::between(const Matrix& a, const Matrix& b) const {
  Matrix out = kernel_matrix(kernel, multiply(frame.whiten(a), metric),
                             multiply(frame.whiten(b), metric));
  out.data() = scaled(std::move(out.data()), square(scales[kStationary]));
  if (!trend) return out;
  const std::array<Matrix, 3> parts = trend_parts(a, b);
  for (int k = 0; k < 3; ++k) {
    out.data() = add_scaled(std::move(out.data()), square(scales[kPlane + k]),
                            parts[k].data());
  }
  return out;
}

Matrix GpCovariance::among(const GpData& data) const {
  Matrix out = between(data.x, data.x);
  for (int i = 0; i < out.rows(); ++i) {
    out(i, i) += kJitter * out(i, i) + square(scales[kNoise]) +
                 square(scales[kSpread] * data.shape[i]) + data.extra[i];
  }
  return out;
}

Vector GpCovariance::variance(const Matrix& x) const {
  Vector out(x.rows(), square(scales[kStationary]));
  if (!trend) return out;
  const Vector radius = row_squares(frame.whiten(x));
  const Vector curves = row_squares(curve_features(*this, x));
  for (int i = 0; i < x.rows(); ++i) {
    out[i] += square(scales[kPlane]) * (kLevel + radius[i]) +
              square(scales[kQuadratic] * radius[i]) +
              square(scales[kCurves]) * curves[i];
  }
  return out;
}

}  // namespace radisr
