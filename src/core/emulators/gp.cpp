#include "gp.h"

#include <cmath>

namespace radisr {

GaussianProcess::GaussianProcess(const Record& record)
    : covariance_(record["covariance"]),
      data_{record["x"].matrix(), record["y"].vector(),
            record["shape"].vector(), record["extra"].vector()},
      alpha_(record["alpha"].vector()) {
  if (record.has("factor")) root_ = record["factor"].matrix();
  if (size() > 0) collect_coefficients();
}

Record GaussianProcess::save(bool with_factor) const {
  Record out;
  out.set("covariance", covariance_.save())
      .set("x", data_.x)
      .set("y", data_.y)
      .set("shape", data_.shape)
      .set("extra", data_.extra)
      .set("alpha", alpha_);
  if (with_factor) out.set("factor", root_);
  return out;
}

Matrix GaussianProcess::factor() const {
  return root_.rows() == size() ? root_ : safe_root(covariance_.among(data_));
}

void GaussianProcess::add(const GpData& more) {
  if (more.y.empty()) return;
  const bool extended =
      size() > 0 && root_.rows() == size() &&
      cholesky_extend(root_, covariance_.between(more.x, data_.x),
                      covariance_.among(more));
  data_.x.append(more.x);
  append(data_.y, more.y);
  append(data_.shape, more.shape);
  append(data_.extra, more.extra);
  if (!extended) root_ = factor();
  alpha_ = cholesky_solve(root_, data_.y);
  collect_coefficients();
}

void GaussianProcess::collect_coefficients() {
  using Cov = GpCovariance;
  const Vector& scales = covariance_.scales;
  const Matrix z = covariance_.frame.whiten(data_.x);
  seen_ = multiply(z, covariance_.metric);
  weights_ = scaled(alpha_, square(scales[Cov::kStationary]));
  if (!covariance_.trend) return;

  level_ = square(scales[Cov::kPlane]) * Cov::kLevel * sum(alpha_);
  plane_ = scaled(multiply(alpha_, z), square(scales[Cov::kPlane]));
  Matrix weighted = z;
  curves_.clear();
  for (int j = 0; j < z.cols(); ++j) {
    for (int i = 0; i < size(); ++i) {
      weighted(i, j) *= square(scales[Cov::kQuadratic]) * alpha_[i];
    }
    const Matrix bumps = kernel_matrix(
        Kernel::kMatern52, covariance_.curve_axis(data_.x, j), Cov::knots());
    curves_.push_back(
        scaled(multiply(alpha_, bumps), square(scales[Cov::kCurves])));
  }
  quadratic_ = multiply(weighted.transposed(), z);
}

Vector GaussianProcess::mean(const Matrix& x) const {
  const Matrix z = covariance_.frame.whiten(x);
  Vector out(x.rows(), level_);
  kernel_sum(covariance_.kernel, multiply(z, covariance_.metric), seen_,
             weights_, out.data());
  if (!covariance_.trend) return out;
  const Matrix bent = multiply(z, quadratic_);
  for (int j = 0; j < x.cols(); ++j) {
    for (int i = 0; i < x.rows(); ++i)
      out[i] += z(i, j) * (plane_[j] + bent(i, j));
    kernel_sum(Kernel::kMatern52, covariance_.curve_axis(x, j),
               GpCovariance::knots(), curves_[j], out.data());
  }
  return out;
}

Vector GaussianProcess::standard_error(const Matrix& x,
                                       const Executor& executor) const {
  const Matrix root = factor();
  Vector out(x.rows());
  executor.for_blocks(x.rows(), 256, [&](int begin, int end) {
    const Matrix block = x.slice(begin, end);
    const Vector prior = covariance_.variance(block);
    const Vector explained =
        row_squares(solve_rows(covariance_.between(block, data_.x), root));
    for (int i = 0; i < block.rows(); ++i) {
      out[begin + i] = std::sqrt(std::max(prior[i] - explained[i], 0.0));
    }
  });
  return out;
}

Vector GaussianProcess::leave_one_out() const {
  const Vector precision = row_squares(inverse_root(factor()));
  Vector out = data_.y;
  for (int i = 0; i < size(); ++i) out[i] -= alpha_[i] / precision[i];
  return out;
}

double GaussianProcess::steepest_rise() const {
  return covariance_.trend ? symmetric_eigen(quadratic_).values.back() : 0.0;
}

}  // namespace radisr
