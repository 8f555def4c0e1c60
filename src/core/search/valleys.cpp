#include "valleys.h"

#include <map>
#include <set>

namespace radisr::search {

namespace {

// A start is tested against this many modes, or many hills would cost their
// square.
constexpr int kNearest = 3;

// How far a height lies under a mode, at the mode's own noise level.
double depth(double height, const Mode& mode, const Level& level) {
  const double gap = std::max(mode.value - height, 0.0);
  if (!level.known()) return gap;
  return level.settled_misfit() * std::expm1(gap / level.settled_misfit());
}

}  // namespace

sampling::Request Valleys::ask(const Indices& starts, const Modes& modes,
                               const sampling::Evaluations& seen, int first,
                               const Level& level, const Domain& domain) {
  std::set<std::pair<int, int>> tested;
  for (int k = 0; k < length(rows_); ++k) tested.emplace(starts_[k], modes_[k]);
  const Indices tops = modes.hills();
  sampling::Request request;
  for (const int i : starts) {
    Vector x = seen.x.row(i);
    Vector nearness;
    for (const int k : tops) {
      nearness.push_back(-modes[k].squared_distance(x, domain));
    }
    Indices nearest = select(tops, order_decreasing(nearness));
    nearest.resize(std::min(length(nearest), kNearest));
    for (const int k : nearest) {
      if (tested.count({i, k}) > 0) continue;
      if (level.known()) x[level.axis] = modes[k].x[level.axis];
      starts_.push_back(i);
      modes_.push_back(k);
      rows_.push_back(first + request.size());
      request.add(add_scaled(x, 0.5, domain.gap(x, modes[k].x)),
                  sampling::kStep);
    }
  }
  return request;
}

int Valleys::least_explained(const Indices& starts, const Modes& modes,
                             const Vector& heights, const Level& level) const {
  std::map<int, double> left;
  for (int k = 0; k < length(rows_) && rows_[k] < length(heights); ++k) {
    const Mode& mode = modes[modes_[k]];
    // A nat is added, so that a start near a top is not all rounding.
    const double share = depth(heights[rows_[k]], mode, level) /
                         (1.0 + depth(heights[starts_[k]], mode, level));
    double& least = left.emplace(starts_[k], kInf).first->second;
    least = std::min(least, share);
  }
  int start = -1;
  for (const int i : starts) {
    if (left.count(i) > 0 && (start < 0 || left[i] > left[start])) start = i;
  }
  return start;
}

}  // namespace radisr::search
