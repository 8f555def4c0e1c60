#include "marginals.h"

#include <cmath>

namespace radisr::scene {

namespace {

void cut_circle(Vector& values, const Vector& weights, double origin,
                double period) {
  const double radians = 2.0 * kPi / period;
  double sine = 0.0;
  double cosine = 0.0;
  for (int i = 0; i < length(values); ++i) {
    sine += weights[i] * std::sin((values[i] - origin) * radians);
    cosine += weights[i] * std::cos((values[i] - origin) * radians);
  }
  const double centre = origin + (std::atan2(-sine, -cosine) + kPi) / radians;
  for (double& value : values)
    value -= period * std::round((value - centre) / period);
}

}  // namespace

// A histogram finds each quantile's bin, so that only those bins are sorted.
Vector marginal(Vector values, const Vector& weights, double ess,
                const Vector& probs, double origin, double period) {
  constexpr int kBins = 64;
  const int n = length(values);
  if (period > 0.0) cut_circle(values, weights, origin, period);
  const double shift = values[which_max(weights)];
  double first = 0.0;
  double second = 0.0;
  for (int i = 0; i < n; ++i) {
    const double gap = weights[i] > 0.0 ? values[i] - shift : 0.0;
    first += weights[i] * gap;
    second += weights[i] * gap * gap;
  }
  const double mean = shift + first;
  const double sd = std::sqrt(std::max(second - square(first), 0.0));
  Vector out = {mean, sd};
  if (!(sd > 0.0 && sd < kInf)) {
    out.resize(2 + probs.size(), mean);
    return out;
  }

  std::array<double, kBins> mass{};
  std::array<int, kBins> head{};
  head.fill(-1);
  Indices next(n);
  const double per_bin = kBins / (6.0 * sd);
  for (int i = 0; i < n; ++i) {
    if (!(weights[i] > 0.0)) continue;
    const int bin = static_cast<int>(std::clamp(
        (values[i] - mean) * per_bin + 0.5 * kBins, 0.0, kBins - 1.0));
    mass[bin] += weights[i];
    next[i] = head[bin];
    head[bin] = i;
  }
  int last = kBins - 1;
  while (head[last] < 0) --last;
  int bin = 0;
  double below = 0.0;
  Indices members;
  for (const double prob : probs) {
    // Between the quantiles of few draws lies less than their nominal share.
    const double p = 0.5 + (prob - 0.5) * (1.0 + 1.5 / ess);
    while (bin < last && (head[bin] < 0 || below + mass[bin] < p))
      below += mass[bin++];
    members.clear();
    for (int i = head[bin]; i >= 0; i = next[i]) members.push_back(i);
    std::sort(members.begin(), members.end(),
              [&](int a, int b) { return values[a] < values[b]; });
    int k = 0;
    for (double sum = below + weights[members[0]];
         sum < p && k + 1 < length(members);) {
      sum += weights[members[++k]];
    }
    out.push_back(values[members[k]]);
  }
  return out;
}

}  // namespace radisr::scene
