#include "fence.h"

#include <cmath>

#include "../kernels/simd.h"
#include "../numerics/linalg.h"
#include "../numerics/weights.h"

namespace radisr {

namespace {

// Prior variances of the log odds.
constexpr double kStraight = 900.0;
constexpr double kCurved = 400.0;
constexpr int kPerRound = 80;
constexpr int kRounds = 4;

Matrix in_length_scales(Matrix z) {
  z.data() = scaled(std::move(z.data()), 1.0 / std::sqrt(z.cols()));
  return z;
}

Vector log_odds(const Matrix& u, const Matrix& nodes, const Vector& weights) {
  Vector out = scaled(multiply(u, multiply(weights, nodes)), kStraight);
  const double level = kStraight * sum(weights);
  for (double& value : out) value += level;
  kernel_sum(Kernel::kMatern52, u, nodes, scaled(weights, kCurved), out.data());
  return out;
}

// The posterior mode, by Newton's method, for labels of 1 and -1.
Vector fit_logistic(const Matrix& u, const Vector& label) {
  const int n = u.rows();
  Matrix k = multiply_transposed(u, u);
  for (double& value : k.data()) value = kStraight * (value + 1.0);
  k.data() = add_scaled(k.data(), kCurved,
                        kernel_matrix(Kernel::kMatern52, u, u).data());
  const auto loss = [&](const Vector& weights) {
    const Vector f = multiply(k, weights);
    double total = 0.5 * dot(f, weights);
    for (int i = 0; i < n; ++i) total += log_add(0.0, -label[i] * f[i]);
    return total;
  };
  Vector weights(n, 0.0);
  double value = loss(weights);
  for (int step = 0; step < 20; ++step) {
    Vector working = multiply(k, weights);
    Matrix system = k;
    for (int i = 0; i < n; ++i) {
      const double margin = std::clamp(label[i] * working[i], -10.0, 25.0);
      const double right = 1.0 / (1.0 + std::exp(-margin));
      system(i, i) += (1.0 + std::exp(margin)) / right;
      working[i] += label[i] / right;
    }
    Vector move =
        add_scaled(cholesky_solve(safe_root(system), working), -1.0, weights);
    double next = loss(add_scaled(weights, 1.0, move));
    for (int cut = 0; cut < 8 && !(next < value); ++cut) {
      move = scaled(move, 0.5);
      next = loss(add_scaled(weights, 1.0, move));
    }
    if (!(next < value)) break;
    weights = add_scaled(weights, 1.0, move);
    if (std::exchange(value, next) - next < 0.01) break;
  }
  return weights;
}

}  // namespace

// Only points near the edge matter, so each round adds those that the fence so
// far is least right about.
Fence::Fence(const Matrix& live, const Matrix& dead) {
  if (live.rows() == 0 || dead.rows() == 0) return;
  Matrix u = live;
  u.append(dead);
  u = in_length_scales(std::move(u));
  Vector label(u.rows(), -1.0);
  std::fill(label.begin(), label.begin() + live.rows(), 1.0);

  Indices chosen;
  for (const auto& [first, count] :
       {std::pair(0, live.rows()), std::pair(live.rows(), dead.rows())}) {
    const int n = std::min(count, kPerRound / 2);
    for (int i = 0; i < n; ++i) chosen.push_back(first + i * (count / n));
  }
  for (int round = 1;; ++round) {
    nodes_ = u.select(chosen);
    weights_ = fit_logistic(nodes_, select(label, chosen));
    if (round == kRounds) break;
    Vector doubt = log_odds(u, nodes_, weights_);
    for (int i = 0; i < u.rows(); ++i) doubt[i] *= -label[i];
    for (const int i : chosen) doubt[i] = -kInf;
    const int before = length(chosen);
    for (const int i : order_decreasing(doubt)) {
      if (doubt[i] < -6.0 || length(chosen) == before + kPerRound) break;
      chosen.push_back(i);
    }
    if (length(chosen) == before) break;
  }
}

Fence::Fence(const Record& record)
    : nodes_(record["nodes"].matrix()), weights_(record["weights"].vector()) {}

Record Fence::save() const {
  return Record().set("nodes", nodes_).set("weights", weights_);
}

void Fence::apply(const Matrix& z, Vector& log_density) const {
  if (open()) return;
  const Vector odds = log_odds(in_length_scales(z), nodes_, weights_);
  for (int i = 0; i < z.rows(); ++i) {
    if (odds[i] < 30.0) log_density[i] -= log_add(0.0, -odds[i]);
  }
}

}  // namespace radisr
