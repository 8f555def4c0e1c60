#include "network.h"

namespace radisr::calibrate {

namespace {

// Wider layers pay only with thousands of runs.
constexpr int kNarrow = 32;
constexpr int kWide = 64;
constexpr int kForWide = 6000;
// The inputs are whitened only so far, lest a thin direction invite wiggles.
constexpr double kRidge = 0.1;
// A node's error counts by its square up to about this many units.
constexpr double kTypical = 0.5;

double node_weight(double slack, double unit) {
  return 1.0 / (1.0 + square(slack / (kTypical * unit)));
}

}  // namespace

Network::Network(const Training& data, Axes axes, double unit, int n_runs,
                 Rng& rng)
    : axes_(std::move(axes)) {
  const int width = n_runs < kForWide ? kNarrow : kWide;
  Vector weights;
  for (const double slack : data.slack)
    weights.push_back(node_weight(slack, unit));
  Moments inputs = weighted_moments(features(axes_, data.u), weights);
  const int d = length(inputs.mean);
  for (int j = 0; j < d; ++j) inputs.covariance(j, j) *= 1.0 + kRidge;
  frame_ = {inputs.mean, safe_root(inputs.covariance)};
  scale_ = std::sqrt(weighted_moments(data.y, weights).covariance(0, 0)) + 1e-8;
  layers_ = perceptron::random_layers(d, width, data.y.cols(), rng);
}

Matrix Network::predict(const Matrix& u) const {
  Matrix out = perceptron::predict(layers_, frame_.whiten(features(axes_, u)));
  out.data() = scaled(std::move(out.data()), scale_);
  return out;
}

// The loss is the length of a node's error once that is large, so that a few
// wild nodes cannot take over.
void Network::train(const Training& data, double unit, int steps, Rng& rng,
                    const Executor& executor) {
  const Matrix x = frame_.whiten(features(axes_, data.u));
  const Vector far = row_squares(data.y);
  const auto gradient = [&](const Indices& rows, Matrix pull) {
    pull.data() = scaled(std::move(pull.data()), scale_);
    const Vector seems = row_squares(pull);
    pull.data() = add_scaled(pull.data(), -1.0, data.y.select(rows).data());
    Vector factors = row_squares(pull);
    for (int i = 0; i < length(rows); ++i) {
      // A far node that seems near has that much less slack.
      const double share =
          std::sqrt(std::min(seems[i] / (far[rows[i]] + 1e-300), 1.0));
      const double w =
          node_weight(share * data.slack[rows[i]], unit) / square(unit);
      factors[i] = w / std::sqrt(square(kTypical) + w * factors[i]);
    }
    return scale_rows(std::move(pull), factors);
  };
  perceptron::train(layers_, x, gradient, steps, rng, executor);
}

}  // namespace radisr::calibrate
