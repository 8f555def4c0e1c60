#include "emulator_network.h"

#include <cmath>

#include "../fields.h"
#include "../numerics/linalg.h"
#include "../numerics/perceptron.h"

namespace radisr {

namespace {

// It is an ensemble, whose spread gives the error. Wider members gain nothing.
constexpr int kMembers = 4;
constexpr int kWidth = 24;
// A member's first output is added to the depth below the best node, and the
// rest are residuals. The units of both are about what a posterior spans.
constexpr int kResiduals = 6;
constexpr double kDepthUnit = 2.0;
constexpr double kResidualUnit = 3.0;
// A residual of zero has no gradient, so each starts with weights of this sd.
constexpr double kFirstWeights = 0.03;
// Steps of training: at first, and in each refit.
constexpr int kFirstSteps = 700;
constexpr int kLaterSteps = 250;
// Errors are absolute down to this depth, and relative below.
constexpr double kShallow = 5.0;
// An error counts by its square only up to this, lest a wild node take over.
constexpr double kUsualError = 0.2;
// Of a deeper node, or one with no density, it need only know that much.
constexpr double kDeepest = 1000.0;
// No prediction is further than this above the best node.
constexpr double kCeiling = 2.0;
// An input's unit has at least this variance, a third of a bounded axis's.
// Plateaus and sheets are of that size, and thinner units invite wiggles.
constexpr double kLeastVariance = 0.03;
// Nodes further out than so many of those units would swamp the gradients.
constexpr double kFurthest = 30.0;

double compressed(double depth) {
  return depth < 0.0 ? depth : kShallow * std::log1p(depth / kShallow);
}

double expanded(double value) {
  return value < 0.0 ? value : kShallow * std::expm1(value / kShallow);
}

// The derivative of compressed().
double shallowness(double depth) {
  return 1.0 / (1.0 + std::max(depth, 0.0) / kShallow);
}

Vector depths_of(const Matrix& outputs) {
  Vector out = scaled(outputs.column(0), kDepthUnit);
  for (int k = 1; k < outputs.cols(); ++k) {
    for (int i = 0; i < outputs.rows(); ++i) {
      out[i] += 0.5 * square(kResidualUnit * outputs(i, k));
    }
  }
  return out;
}

// The derivative of a node's loss by its predicted depth.
double loss_slope(double predicted, double actual) {
  if (std::min(predicted, actual) >= kDeepest) return 0.0;
  const double error =
      compressed(predicted) - compressed(std::min(actual, kDeepest));
  const double weight = shallowness(std::min(predicted, actual));
  return shallowness(predicted) * weight * error /
         std::sqrt(square(kUsualError) + weight * square(error));
}

class NetworkEmulator final : public FixedEmulator {
 public:
  explicit NetworkEmulator(const Record& record) {
    if (!record.has("members")) return;
    frame_ = from_record<Frame>(record["frame"]);
    members_ = from_record<std::vector<perceptron::Layers>>(record["members"]);
    top_ = record["top"].number();
  }

  Record save() const override {
    return Record()
        .set("kind", "network")
        .set("frame", to_record(frame_))
        .set("members", to_record(members_))
        .set("top", top_);
  }

  void fit(const Matrix& x, const Vector& values,
           const Executor& executor) override {
    top_ = max_of(values);
    Vector depths = add_scaled(Vector(values.size(), top_), -1.0, values);
    const int steps = members_.empty() ? kFirstSteps : kLaterSteps;
    if (members_.empty()) begin(x, depths);
    Matrix z = frame_.whiten(x);
    const Vector radii = row_squares(z);
    const Indices near =
        which(z.rows(), [&](int i) { return radii[i] < square(kFurthest); });
    if (near.empty()) return;
    z = z.select(near);
    depths = select(depths, near);
    const auto gradient = [&](const Indices& rows, Matrix outputs) {
      const Vector predicted = depths_of(outputs);
      for (int i = 0; i < length(rows); ++i) {
        const double slope = loss_slope(predicted[i], depths[rows[i]]);
        outputs(i, 0) = slope * kDepthUnit;
        for (int k = 1; k < outputs.cols(); ++k) {
          outputs(i, k) *= slope * square(kResidualUnit);
        }
      }
      return outputs;
    };
    executor.run(length(members_), [&](int k) {
      Rng rng(x.rows(), k);
      perceptron::train(members_[k], z, gradient, steps, rng, executor);
    });
  }

  Vector predict(const Matrix& x, const Executor& /*executor*/) const override {
    Vector out = mean_of(compressed_depths(x));
    for (double& value : out) {
      value = std::isnan(value) ? -kInf
                                : top_ - std::max(expanded(value), -kCeiling);
    }
    return out;
  }

  // That of the members' mean.
  Vector standard_error(const Matrix& x,
                        const Executor& /*executor*/) const override {
    const Matrix depths = compressed_depths(x);
    const int n = depths.cols();
    Vector out = mean_of(depths);
    for (int i = 0; i < x.rows(); ++i) {
      double squares = 0.0;
      for (int k = 0; k < n; ++k) squares += square(depths(i, k) - out[i]);
      out[i] =
          std::sqrt(squares / (n * (n - 1.0))) / shallowness(expanded(out[i]));
    }
    return out;
  }

 private:
  // The inputs are centred on the higher nodes, and whitened only halfway.
  void begin(const Matrix& x, const Vector& depths) {
    Vector weights;
    for (const double depth : depths) {
      weights.push_back(1.0 / (1.0 + square(depth / (2.0 * kShallow))));
    }
    Moments moments = weighted_moments(x, weights);
    for (int j = 0; j < x.cols(); ++j) {
      moments.covariance(j, j) += moments.covariance(j, j) + kLeastVariance;
    }
    frame_ = {moments.mean, safe_root(moments.covariance)};
    Rng rng(x.rows());
    for (int k = 0; k < kMembers; ++k) {
      members_.push_back(
          perceptron::random_layers(x.cols(), kWidth, 1 + kResiduals, rng));
      for (double& weight : members_.back().back().data()) {
        weight = kFirstWeights * rng.normal();
      }
    }
  }

  // With a column for each member.
  Matrix compressed_depths(const Matrix& x) const {
    const Matrix z = frame_.whiten(x);
    Vector all;
    for (const perceptron::Layers& member : members_) {
      append(all, depths_of(perceptron::predict(member, z)));
    }
    for (double& depth : all) depth = compressed(depth);
    return {x.rows(), length(members_), std::move(all)};
  }

  static Vector mean_of(const Matrix& by_member) {
    const int n = by_member.cols();
    return multiply(by_member, Vector(n, 1.0 / n));
  }

  Frame frame_;
  std::vector<perceptron::Layers> members_;
  double top_ = -kInf;
};

}  // namespace

std::unique_ptr<Emulator> make_network_emulator(const Record& record) {
  return std::make_unique<NetworkEmulator>(record);
}

}  // namespace radisr
