#include "starts.h"

#include "../numerics/random.h"

namespace radisr::search {

namespace {

// An unbounded axis with no prior gets Cauchy points. Of every eight, the last
// three are on scales that widen in turn by this.
constexpr double kWidening = 5.0;
constexpr int kCycle = 8;
constexpr int kAtUnitScale = 5;
// On a log axis, the tails are exponential with this scale.
constexpr double kLogScale = 1.5;
// The asinh of an unbounded axis seldom spans more than this.
constexpr double kOpenSpan = 6.0;
// How much a start's rank counts against its isolation.
constexpr double kRankWeight = 0.8;
constexpr int kMostCandidates = 400;

// Coordinates in which distances across the whole domain can be compared, with
// a point in each column.
Matrix overview(Matrix x, const sampling::Domain& domain, int held) {
  for (int j = 0; j < x.cols(); ++j) {
    for (int i = 0; i < x.rows(); ++i) {
      if (domain.bounded[j] == 0) x(i, j) = std::asinh(x(i, j)) / kOpenSpan;
      if (j == held) x(i, j) = 0.0;
    }
  }
  return x.transposed();
}

double squared_gap(const Matrix& a, int i, const Matrix& b, int k) {
  double total = 0.0;
  for (int j = 0; j < a.rows(); ++j) total += square(a(j, i) - b(j, k));
  return total;
}

}  // namespace

std::vector<Vector> spread_points(int first, int n, const Matrix& prior_draws,
                                  const sampling::Domain& domain,
                                  std::uint64_t seed) {
  Rng rng(seed);
  const Matrix u = sobol(n, domain.size(), rng, first);
  std::vector<Vector> out;
  for (int i = 0; i < n; ++i) {
    if (first + i < prior_draws.rows()) {
      out.push_back(domain.clamp(prior_draws.row(first + i)));
      continue;
    }
    Vector x = u.row(i);
    const int turn = std::max((first + i) % kCycle + 1 - kAtUnitScale, 0);
    for (int j = 0; j < domain.size(); ++j) {
      if (domain.bounded[j] != 0) continue;
      x[j] = std::pow(kWidening, turn) * std::tan(kPi * (x[j] - 0.5));
      if (domain.family[j] != 0) x[j] = kLogScale * std::asinh(x[j]);
    }
    out.push_back(domain.clamp(x));
  }
  return out;
}

int choose_start(const Matrix& x, const Vector& heights,
                 const std::vector<bool>& open, const Matrix& taken,
                 const sampling::Domain& domain, int held) {
  const Matrix view = overview(x, domain, held);
  const Matrix landmarks = overview(taken, domain, held);
  const Indices order = order_decreasing(heights);
  const int n = std::min((length(order) + 1) / 2, kMostCandidates);
  int start = -1;
  double best = -kInf;
  for (int rank = 0; rank < n; ++rank) {
    const int i = order[rank];
    if (!open[i]) continue;
    double nearest = domain.size();
    for (int k = 0; k < rank; ++k) {
      nearest = std::min(nearest, squared_gap(view, i, view, order[k]));
    }
    for (int k = 0; k < landmarks.cols(); ++k) {
      nearest = std::min(nearest, squared_gap(view, i, landmarks, k));
    }
    const double score =
        0.5 * std::log(nearest + sampling::Domain::kMargin) -
        kRankWeight * std::log(2.0 + rank) / std::sqrt(domain.size());
    if (score > best) {
      best = score;
      start = i;
    }
  }
  return start;
}

}  // namespace radisr::search
