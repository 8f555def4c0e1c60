#include "partition.h"

namespace radisr::calibrate {

namespace {

// The points that make a fringe, and so the least in a part.
constexpr int kFringe = 16;
// A gap may hold this many stray points.
constexpr int kStrays = 1;
constexpr int kMostParts = 32;

}  // namespace

Partition::Partition(const Axes& axes, const Matrix& u, double ratio)
    : axes_(cut_at_gaps(axes, columns(u, 0, length(axes)))) {
  const Matrix v = to_axes(axes_, columns(u, 0, length(axes)));
  std::vector<Indices> parts = {sequence(0, v.rows())};
  for (int part = 0; part < length(parts) && size() < kMostParts;) {
    Cut best{-1};
    double widest = ratio;
    for (int j = 0; j < v.cols(); ++j) {
      Vector x = select(v.column(j), parts[part]);
      std::sort(x.begin(), x.end());
      x.erase(std::unique(x.begin(), x.end()), x.end());
      for (int i = kFringe; i + 1 + kStrays + kFringe < length(x); ++i) {
        const int next = i + 1 + kStrays;
        const double fringes =
            x[i] - x[i - kFringe] + x[next + kFringe] - x[next];
        if (x[next] - x[i] <= widest * fringes) continue;
        widest = (x[next] - x[i]) / fringes;
        best = {part, j, 0.5 * (x[i] + x[next])};
      }
    }
    if (best.part < 0) {
      ++part;
    } else {
      cuts_.push_back(best);
      apply(best, v, parts);
    }
  }
}

void Partition::apply(const Cut& cut, const Matrix& v,
                      std::vector<Indices>& parts) {
  Indices& own = parts[cut.part];
  const auto above = std::stable_partition(own.begin(), own.end(), [&](int i) {
    return !(v(i, cut.axis) > cut.at);
  });
  Indices next(above, own.end());
  own.erase(above, own.end());
  parts.push_back(std::move(next));
}

std::vector<Indices> Partition::split(const Matrix& u) const {
  std::vector<Indices> parts = {sequence(0, u.rows())};
  if (cuts_.empty() || u.rows() == 0) {
    parts.resize(size());
    return parts;
  }
  const Matrix v = to_axes(axes_, columns(u, 0, length(axes_)));
  for (const Cut& cut : cuts_) apply(cut, v, parts);
  return parts;
}

Box::Box(const Axes& axes, const Matrix& u) : axes_(cut_at_gaps(axes, u)) {
  const Matrix v = to_axes(axes_, u);
  for (int j = 0; j < v.cols(); ++j) {
    const auto [low, high] = std::minmax_element(v.col(j), v.col(j) + v.rows());
    lower_.push_back(2.0 * *low - *high);
    upper_.push_back(2.0 * *high - *low);
  }
}

Indices Box::holds(const Matrix& u) const {
  if (axes_.empty()) return {};
  const Matrix v = to_axes(axes_, u);
  return which(u.rows(), [&](int i) {
    for (int j = 0; j < v.cols(); ++j) {
      if (v(i, j) < lower_[j] || v(i, j) > upper_[j]) return false;
    }
    return true;
  });
}

}  // namespace radisr::calibrate
