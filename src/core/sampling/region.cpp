#include "region.h"

#include "../ablation.h"
#include "../numerics/weights.h"

namespace radisr::sampling {

namespace {

// The core's tails are a little heavy, and the wide component's very.
constexpr int kCoreDegrees = 8;
constexpr int kWideDegrees = 4;
constexpr double kWideShare = 0.12;
// The wide component lies this many sd further out than the typical point.
constexpr double kWideReach = 1.5;
constexpr int kMostComponents = 12;
// A component needs this many effective points for each axis.
constexpr int kPointsPerAxis = 30;
// A core with this efficiency needs no more components.
constexpr double kEfficient = 0.6;
// The points that the frame and the core are fitted to.
constexpr int kFramePoints = 4000;
constexpr int kCorePoints = 1500;
constexpr int kCorePointsPerAxis = 150;

}  // namespace

Frame widened(Frame frame, double factor) {
  frame.root.data() = scaled(frame.root.data(), factor);
  return frame;
}

Cloud thin(const Matrix& x, const Vector& weights, int n, Rng& rng) {
  Indices rows;
  Vector shares;
  for (const int i : resample_systematic(weights, n, rng)) {
    if (rows.empty() || rows.back() != i) {
      rows.push_back(i);
      shares.push_back(0.0);
    }
    shares.back() += 1.0 / n;
  }
  return {x.select(rows), shares};
}

double flattening(int d) {
  constexpr double kFlattest = 0.45;
  constexpr double kSharpest = 0.85;
  return std::clamp(1.0 - 1.0 / std::sqrt(d), kFlattest, kSharpest);
}

// Enough to have seen both tails of each axis.
int Region::maturity(int d) {
  constexpr int kLeast = 16;
  constexpr int kPerAxis = 5;
  return kLeast + kPerAxis * d;
}

Region Region::around(const Mode& mode, const Domain& domain, Record settings) {
  const int d = domain.size();
  Region region;
  region.chart = mode.cuts.empty() ? Chart::of({mode.x, mode.root}, domain)
                                   : Chart::along(mode, domain);
  region.frame = {Vector(d), Matrix::identity(d)};
  const double factor = 1.0 / std::sqrt(flattening(d));
  region.core = Mixture({{1.0, kCoreDegrees, widened(region.frame, factor)}});
  region.model = std::move(settings);
  region.log_mass = mode.log_mass();
  return region;
}

Mixture Region::auxiliary() const {
  std::vector<Component> all = core.components();
  for (Component& c : all) c.weight *= 1.0 - kWideShare;
  const double factor = 1.0 + kWideReach / std::sqrt(length(frame.centre));
  all.push_back({kWideShare, kWideDegrees, widened(frame, factor)});
  return Mixture(std::move(all));
}

void Region::adapt(const Matrix& v, const Vector& log_sharp,
                   const Vector& log_flat, Rng& rng) {
  const int d = v.cols();
  if (max_of(log_sharp) == -kInf) return;
  const Vector w = normalised(log_sharp);
  // The old frame counts as d + 2 points, so that few cannot flatten it.
  const double kept = (d + 2.0) / (d + 2.0 + 1.0 / dot(w, w));
  const Cloud sharp = thin(v, w, kFramePoints, rng);
  Moments moments = weighted_moments(sharp.x, sharp.weights);
  moments.covariance.data() =
      add_scaled(scaled(moments.covariance.data(), 1.0 - kept), kept,
                 multiply_transposed(frame.root, frame.root).data());
  frame = {moments.mean, safe_root(moments.covariance)};

  const Vector flat = normalised(log_flat);
  const double effective = 1.0 / dot(flat, flat);
  const Cloud points = thin(v, flat, kCorePoints + kCorePointsPerAxis * d, rng);
  // A component is cut where the core fits worst, if the points can bear it.
  const int most = std::min(kMostComponents,
                            static_cast<int>(effective / (kPointsPerAxis * d)));
  if (core.size() < most && effective < kEfficient * v.rows() &&
      enabled("component_splits")) {
    Vector excess = flat;
    for (double& value : excess) value *= value;
    const Cloud worst = thin(v, excess, kCorePoints / 3, rng);
    core.split(which_max(multiply(worst.weights, core.shares(worst.x))), frame);
  }
  core.refit(points.x, points.weights, core.size() == 1 ? 2 : 4);
}

}  // namespace radisr::sampling
