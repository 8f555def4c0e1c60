// Gaussian-process regression with a zero mean, at given hyperparameters.
#ifndef RADISR_CORE_EMULATORS_GP_H
#define RADISR_CORE_EMULATORS_GP_H

#include "gp_covariance.h"

namespace radisr {

class GaussianProcess {
 public:
  GaussianProcess() = default;
  explicit GaussianProcess(GpCovariance covariance)
      : covariance_(std::move(covariance)) {}
  explicit GaussianProcess(const Record& record);
  // The factor is large, and is rebuilt when a saved process needs it.
  Record save(bool with_factor) const;

  const GpCovariance& covariance() const { return covariance_; }
  int size() const { return data_.x.rows(); }

  // Conditions on more observations, by extending the Cholesky factor.
  void add(const GpData& more);

  Vector mean(const Matrix& x) const;
  Vector standard_error(const Matrix& x, const Executor& executor) const;

  // The mean at each observation, given all the others.
  Vector leave_one_out() const;

  // The largest coefficient of the quadratic part, along any whitened axis.
  double steepest_rise() const;

 private:
  Matrix factor() const;
  void collect_coefficients();

  GpCovariance covariance_;
  GpData data_;
  Matrix root_;
  Vector alpha_;

  // The mean, in the form that is quickest to evaluate.
  Matrix seen_;
  Vector weights_;
  double level_ = 0.0;
  Vector plane_;
  Matrix quadratic_;
  std::vector<Vector> curves_;
};

}  // namespace radisr

#endif
