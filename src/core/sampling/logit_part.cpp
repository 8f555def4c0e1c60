#include "logit_part.h"

#include "../ablation.h"
#include "../numerics/weights.h"

namespace radisr::sampling {

namespace {

constexpr int kDegrees = 8;
// Mass leans on a bound if its mean is within this many sd of it.
constexpr double kLeaning = 2.5;
// A smaller share is not worth its cost, and a larger leaves the chart's part
// too little to adapt from.
constexpr double kLeastShare = 0.1;
constexpr double kMostShare = 0.8;
constexpr int kShareSteps = 8;

}  // namespace

Matrix LogitPart::logits(Matrix x, Vector& log_jacobian) const {
  constexpr double kTiny = 1e-300;
  log_jacobian.assign(x.rows(), 0.0);
  for (const int j : axes) {
    for (int i = 0; i < x.rows(); ++i) {
      const double below = std::log(std::max(x(i, j), kTiny));
      const double above = std::log(std::max(1.0 - x(i, j), kTiny));
      x(i, j) = below - above;
      log_jacobian[i] -= below + above;
    }
  }
  return x;
}

Vector LogitPart::log_density(const Matrix& x) const {
  Vector log_jacobian;
  const Matrix u = logits(x, log_jacobian);
  return add_scaled(student.log_density(u), 1.0, log_jacobian);
}

Matrix LogitPart::draw(int n, Rng& rng) const {
  Matrix x = student.draw(n, rng);
  for (const int j : axes) {
    for (int i = 0; i < n; ++i) x(i, j) = 1.0 / (1.0 + std::exp(-x(i, j)));
  }
  return x;
}

Vector LogitPart::mixed_into(Vector log_rest, const Matrix& x) const {
  if (share == 0.0) return log_rest;
  const Vector own = log_density(x);
  const double log_own = std::log(share);
  const double log_other = std::log1p(-share);
  for (int i = 0; i < x.rows(); ++i) {
    log_rest[i] = log_add(log_other + log_rest[i], log_own + own[i]);
  }
  return log_rest;
}

void LogitPart::adapt(const Matrix& x, const Vector& weights,
                      const Vector& log_rest, const Domain& domain) {
  const int d = domain.size();
  *this = LogitPart();
  const Moments plain = weighted_moments(x, weights);
  axes = which(d, [&](int j) {
    const double gap = std::min(plain.mean[j], 1.0 - plain.mean[j]);
    return domain.walled(j) &&
           square(gap) < square(kLeaning) * plain.covariance(j, j);
  });
  // It knows nothing of periods, and needs points enough for a covariance.
  const bool wraps =
      sum(Vector(domain.periodic.begin(), domain.periodic.end())) > 0;
  if (axes.empty() || wraps || 1.0 / dot(weights, weights) < 4.0 * d) return;
  Vector unused;
  const Moments moments = weighted_moments(logits(x, unused), weights);
  Frame frame{moments.mean, safe_root(moments.covariance)};
  frame.root.data() =
      scaled(frame.root.data(), std::sqrt(1.0 - 1.0 / kDegrees));
  student = Mixture({{1.0, kDegrees, frame}});
  const Vector odds = add_scaled(log_rest, -1.0, log_density(x));
  share = 0.5;
  for (int step = 0; step < kShareSteps; ++step) {
    double next = 0.0;
    for (int i = 0; i < x.rows(); ++i) {
      next += weights[i] * share / (share + (1.0 - share) * std::exp(odds[i]));
    }
    share = next / sum(weights);
  }
  share = share > kLeastShare && enabled("logit_component")
              ? std::min(share, kMostShare)
              : 0.0;
}

}  // namespace radisr::sampling
