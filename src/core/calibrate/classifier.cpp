#include "classifier.h"

#include "../ablation.h"
#include "../numerics/optimise.h"
#include "../numerics/weights.h"

namespace radisr::calibrate {

namespace {

constexpr int kMostTuned = 250;
constexpr int kSteps = 12;
// The prior standard deviation of the curve's coefficients.
constexpr double kSteepest = 10.0;

double log_logistic(double x) { return -log_add(0.0, -x); }

}  // namespace

Classifier::Classifier(const Axes& axes, const Matrix& u, const Indices& passed,
                       const Classifier& last, const Executor& executor) {
  const int n = u.rows();
  if (n < u.cols() + 4 || std::count(passed.begin(), passed.end(), 0) < 2 ||
      !enabled("classifier"))
    return;
  Training data{u, Matrix(n, 1), Vector(n)};
  for (int i = 0; i < n; ++i) data.y(i, 0) = 2.0 * passed[i] - 1.0;
  Tuning start = last.process_.tuning();
  if (last.curve_.empty()) {
    start = first_tuning(data, axes);
    start.theta[1] = -1.0;  // Outcomes are noisy until shown otherwise.
  }
  process_ =
      Process(data, tune(data.select(thinned(sequence(0, n), kMostTuned)),
                         start, kSteps, executor));
  const Vector guesses =
      add_scaled(data.y.data(), -1.0, process_.left_out_errors().data());
  const Objective loss = [&](const Vector& curve, Vector& gradient) {
    gradient = scaled(curve, 1.0 / square(kSteepest));
    double total = 0.5 * dot(curve, gradient);
    for (int i = 0; i < n; ++i) {
      const double margin = data.y(i, 0) * (curve[0] + curve[1] * guesses[i]);
      const double pull = data.y(i, 0) * std::exp(log_logistic(-margin));
      total -= log_logistic(margin);
      gradient[0] -= pull;
      gradient[1] -= pull * guesses[i];
    }
    return total;
  };
  curve_ = minimise(loss, {0.0, 1.0}, 60, 1e-3).x;
  // Left out, a rare outcome always looks less likely than its neighbours.
  if (curve_[1] < 0.0) {
    const double share =
        std::accumulate(passed.begin(), passed.end(), 0.5) / (n + 1);
    curve_ = {std::log(share / (1.0 - share)), 0.0};
  }
}

Vector Classifier::log_chance(const Matrix& u) const {
  if (curve_.empty()) return Vector(u.rows());
  Vector out = process_.predict(u).data();
  for (double& value : out) {
    value = log_logistic(curve_[0] + curve_[1] * std::clamp(value, -1.5, 1.5));
  }
  return out;
}

}  // namespace radisr::calibrate
