#include "weights.h"

#include <functional>

namespace radisr {

namespace {

Vector cumulative(const Vector& weights) {
  Vector out(weights.size());
  std::partial_sum(weights.begin(), weights.end(), out.begin());
  return out;
}

// Zhang and Stephens's estimate, from exceedances in increasing order.
double pareto_shape(const Vector& x) {
  const int n = length(x);
  const auto shape_at = [&](double theta) {
    double total = 0.0;
    for (const double value : x) total += std::log1p(-theta * value);
    return total / n;
  };
  const int grid = 30 + static_cast<int>(std::sqrt(n));
  const double quartile = std::max(x[(n + 2) / 4 - 1], 1e-12 * x.back());
  Vector theta(grid);
  Vector log_likelihood(grid);
  for (int j = 0; j < grid; ++j) {
    theta[j] =
        1.0 / x.back() + (1.0 - std::sqrt(grid / (j + 0.5))) / (3.0 * quartile);
    const double k = shape_at(theta[j]);
    log_likelihood[j] =
        k == 0.0 ? -kInf : n * (std::log(-theta[j] / k) - k - 1.0);
  }
  return shape_at(dot(theta, normalised(log_likelihood)));
}

}  // namespace

// Stirling's series, from an argument large enough for full precision.
double log_gamma(double x) {
  double product = 1.0;
  while (x < 20.0) product *= x++;
  const double y = 1.0 / (x * x);
  return (x - 0.5) * std::log(x) - x + 0.5 * std::log(2.0 * kPi) -
         std::log(product) +
         (1.0 / 12 - y * (1.0 / 360 - y * (1.0 / 1260 - y / 1680))) / x;
}

double log_sum_exp(const Vector& logs) {
  const double top = max_of(logs);
  if (!std::isfinite(top)) return top;
  double total = 0.0;
  for (const double value : logs) total += std::exp(value - top);
  return top + std::log(total);
}

double log_mean_exp(const Vector& logs) {
  return logs.empty() ? -kInf : log_sum_exp(logs) - std::log(length(logs));
}

Vector normalised(const Vector& log_weights) {
  const double top = max_of(log_weights);
  Vector out(log_weights.size(), 0.0);
  if (top == -kInf) return out;
  for (int i = 0; i < length(out); ++i) out[i] = std::exp(log_weights[i] - top);
  const double total = sum(out);
  return scaled(std::move(out), 1.0 / total);
}

double effective_size(const Vector& log_weights) {
  const Vector w = normalised(log_weights);
  const double squares = dot(w, w);
  return squares > 0.0 ? 1.0 / squares : 0.0;
}

double pareto_k(const Vector& log_weights) {
  Vector logs = select(log_weights, which(length(log_weights), [&](int i) {
                         return log_weights[i] > -kInf;
                       }));
  const int n = length(logs);
  if (n < 25) return kNaN;
  const int tail =
      static_cast<int>(std::ceil(std::min(0.2 * n, 3.0 * std::sqrt(n))));
  std::partial_sort(logs.begin(), logs.begin() + tail + 1, logs.end(),
                    std::greater<>());
  Vector excess(tail);
  for (int i = 0; i < tail; ++i) {
    excess[tail - 1 - i] =
        std::exp(logs[i] - logs[0]) - std::exp(logs[tail] - logs[0]);
  }
  if (excess.back() < 1e-12) return -kInf;
  // The method's weak prior pulls the estimate towards one half.
  return (pareto_shape(excess) * tail + 5.0) / (tail + 10.0);
}

Indices resample_multinomial(const Vector& weights, int n, Rng& rng) {
  const Vector edges = cumulative(weights);
  Indices out(n);
  for (int& index : out) {
    const double u = rng.uniform() * edges.back();
    index = static_cast<int>(
        std::lower_bound(edges.begin(), edges.end() - 1, u) - edges.begin());
  }
  return out;
}

Indices resample_systematic(const Vector& weights, int n, Rng& rng) {
  const Vector edges = cumulative(weights);
  const double offset = rng.uniform();
  Indices out(n);
  int at = 0;
  for (int i = 0; i < n; ++i) {
    const double u = (i + offset) / n * edges.back();
    while (at + 1 < length(edges) && edges[at] < u) ++at;
    out[i] = at;
  }
  return out;
}

}  // namespace radisr
