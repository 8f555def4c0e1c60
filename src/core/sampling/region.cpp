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
// The share of a component that is added for one surprising draw.
constexpr double kOutlierShare = 0.05;
// Regions overlap if this share of their points could be either's.
constexpr double kOverlap = 0.07;

std::vector<Component> weighted(const Mixture& mixture, double weight) {
  std::vector<Component> out = mixture.components();
  for (Component& c : out) c.weight *= weight;
  return out;
}

double total_weight(const std::vector<Component>& components) {
  double total = 0.0;
  for (const Component& c : components) total += c.weight;
  return total;
}

// How much better two normals fit two sets of components than one does, in
// nats.
double bend(std::vector<Component> a, const std::vector<Component>& b) {
  const double share = total_weight(a) / (total_weight(a) + total_weight(b));
  const auto volume = [](const std::vector<Component>& part) {
    return log_determinant(Mixture(part).frame().root);
  };
  const double apart = share * (volume(a) - std::log(share)) +
                       (1.0 - share) * (volume(b) - std::log(1.0 - share));
  append(a, b);
  return volume(a) - apart;
}

}  // namespace

Frame widened(Frame frame, double factor) {
  frame.root.data() = scaled(frame.root.data(), factor);
  return frame;
}

Mixture carried(const Mixture& mixture, const Chart& from, const Chart& to,
                const Domain& domain) {
  std::vector<Component> all = mixture.components();
  for (Component& c : all) c.frame = to.forward(from.back(c.frame, domain));
  return Mixture(std::move(all));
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
  std::vector<Component> all = weighted(core, 1.0 - kWideShare);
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
  if (core.size() < most && effective < kEfficient * v.rows()) {
    Vector excess = flat;
    for (double& value : excess) value *= value;
    const Cloud worst = thin(v, excess, kCorePoints / 3, rng);
    core.split(which_max(multiply(worst.weights, core.shares(worst.x))), frame);
  }
  core.refit(points.x, points.weights, core.size() == 1 ? 2 : 4);
}

void Region::reach_out(const Vector& v) {
  if (core.size() >= 2 * kMostComponents || !enabled("outlier_components"))
    return;
  std::vector<Component> all = weighted(core, 1.0 - kOutlierShare);
  const Matrix at(1, length(v), v);
  const int nearest = which_max(core.shares(at).data());
  all.push_back({kOutlierShare, kCoreDegrees, {v, all[nearest].frame.root}});
  core = Mixture(std::move(all));
}

bool Region::absorb(const Region& other, const Domain& domain, Rng& rng) {
  constexpr int kPoints = 128;
  const Mixture theirs = carried(other.core, other.chart, chart, domain);
  std::vector<Component> all = weighted(core, share);
  if (bend(all, weighted(theirs, other.share)) > 0.0) return false;
  Matrix v = core.draw(kPoints, rng);
  v.append(theirs.draw(kPoints, rng));
  double overlap = 0.0;
  for (const double odds :
       add_scaled(core.log_density(v), -1.0, theirs.log_density(v))) {
    overlap += 1.0 / (1.0 + std::exp(std::abs(odds)));
  }
  if (!(overlap > kOverlap * v.rows()) || !enabled("region_merging"))
    return false;

  append(all, weighted(theirs, other.share));
  core = Mixture(std::move(all));
  const Frame beside = chart.forward(other.chart.back(other.frame, domain));
  frame = Mixture({{share, kCoreDegrees, frame},
                   {other.share, kCoreDegrees, beside}})
              .frame();
  share += other.share;
  log_mass = log_add(log_mass, other.log_mass);
  n_drawn += other.n_drawn;
  return true;
}

}  // namespace radisr::sampling
