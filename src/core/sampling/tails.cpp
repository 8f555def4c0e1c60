#include "tails.h"

#include "../numerics/weights.h"

namespace radisr::sampling {

namespace {

// A tail's end has this share of the emulator's mass beyond it.
constexpr double kBeyond = 1e-3;
// A lighter region has no tails that matter.
constexpr double kLeastMass = 0.04;
// The end may move this many sd before it is tested again.
constexpr double kSlack = 0.5;
// A test passes within this of the log density, or so many times the median
// error of the batch's draws, which noise or roughness makes larger.
constexpr double kTolerance = 0.6;
constexpr double kUsualErrors = 4.0;
// A tail is given up after this many failures, as at an edge. One in which the
// model had more mass than foretold counts for less, since that leads on.
constexpr double kMostTries = 4.0;
constexpr double kLeadsOn = 0.25;

}  // namespace

double tail_tolerance(Vector errors) {
  errors.erase(std::remove_if(errors.begin(), errors.end(),
                              [](double e) { return !std::isfinite(e); }),
               errors.end());
  for (double& error : errors) error = std::abs(error);
  std::sort(errors.begin(), errors.end());
  const double usual = errors.empty() ? 0.0 : errors[errors.size() / 2];
  return std::max(kTolerance, kUsualErrors * usual);
}

Request TailTests::ask(const TailView& view, int n, const Domain& domain) {
  const int d = domain.size();
  if (proved_.empty()) {
    proved_.assign(2 * d, -kInf);
    tries_ = tolerances_ = Vector(2 * d);
  }
  asked_.clear();
  ends_.clear();
  expected_.clear();
  Request request;
  const Vector& w = view.weights;
  const double mass = sum(w);
  n_open_ = 0;
  if (!(mass > kLeastMass)) return request;
  for (const int tail : order_decreasing(scaled(tries_, -1.0))) {
    if (domain.periodic[tail / 2] != 0) continue;
    const Vector x = scaled(view.x.column(tail / 2), tail % 2 == 0 ? -1 : 1);
    const double mean = dot(w, x) / mass;
    double variance = 0.0;
    for (int i = 0; i < length(x); ++i) variance += w[i] * square(x[i] - mean);
    Indices far = which(length(x), [&](int i) { return x[i] > mean; });
    std::sort(far.begin(), far.end(),
              [&](int a, int b) { return x[a] > x[b]; });
    // The test is the densest point beyond the end, in the chart.
    int best = -1;
    double end = mean;
    double beyond = 0.0;
    for (const int i : far) {
      if (best < 0 || view.log_emulated[i] - view.log_jacobian[i] >
                          view.log_emulated[best] - view.log_jacobian[best]) {
        best = i;
      }
      end = x[i];
      beyond += w[i];
      if (beyond > kBeyond) break;
    }
    if (best < 0 || end < proved_[tail] + kSlack * std::sqrt(variance / mass))
      continue;
    const Vector point = view.x.row(best);
    const bool repeated =
        std::find(request.points.begin(), request.points.end(), point) !=
        request.points.end();
    ++n_open_;
    if (request.size() == n || repeated) continue;
    request.add(point, kScout);
    asked_.push_back(tail);
    ends_.push_back(end);
    expected_.push_back(view.log_emulated[best]);
  }
  return request;
}

void TailTests::tell(const Vector& values, double tolerance) {
  // A test that a poor emulator passed says little of a good one.
  for (int tail = 0; tail < length(proved_); ++tail) {
    if (tolerances_[tail] < 2.0 * tolerance || proved_[tail] == -kInf) continue;
    proved_[tail] = -kInf;
    ++n_open_;
  }
  for (int k = 0; k < length(values); ++k) {
    const int tail = asked_[k];
    const double excess = values[k] - expected_[k];
    if (!(std::abs(excess) < tolerance)) {
      tries_[tail] += excess > 0.0 ? kLeadsOn : 1.0;
      if (tries_[tail] < kMostTries) continue;
    }
    proved_[tail] = ends_[k];
    tolerances_[tail] = tolerance;
    tries_[tail] = 0.0;
    --n_open_;
  }
}

}  // namespace radisr::sampling
