#include "region.h"

#include <array>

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
// The most weight that true draws get in fitting the core, and how many of them
// for each axis earn half of that.
constexpr double kMostAnchored = 0.3;
constexpr double kAnchorPerAxis = 5.0;
// The points that the frame and the core are fitted to.
constexpr int kFramePoints = 4000;
constexpr int kCorePoints = 1500;
constexpr int kCorePointsPerAxis = 150;
// The share of a component that is added for one surprising draw.
constexpr double kOutpost = 0.05;
// Regions overlap if this share of their points could be either's.
constexpr double kOverlap = 0.07;
// A region is cut only if two normals fit it better by this, in nats.
constexpr double kWorthCutting = 0.2;

std::vector<Component> weighted(const Mixture& mixture, double weight) {
  std::vector<Component> out = mixture.components();
  for (Component& c : out) c.weight *= weight;
  return out;
}

// The same cloud, with a share of its weight moved to the anchor.
Cloud anchored(Cloud cloud, const Cloud& anchor, double share) {
  if (share == 0.0) return cloud;
  cloud.weights = scaled(cloud.weights, (1.0 - share) / sum(cloud.weights));
  cloud.x.append(anchor.x);
  append(cloud.weights, scaled(anchor.weights, share / sum(anchor.weights)));
  return cloud;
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

Region Region::around(const Summit& summit, const Domain& domain,
                      Record settings) {
  const int d = domain.size();
  Region region;
  region.chart = summit.cuts.empty()
                     ? Chart::of({summit.x, summit.root}, domain)
                     : Chart::along(summit, domain);
  region.frame = {Vector(d), Matrix::identity(d)};
  const double factor = 1.0 / std::sqrt(flattening(d));
  region.core = Mixture({{1.0, kCoreDegrees, widened(region.frame, factor)}});
  region.model = std::move(settings);
  region.log_mass = summit.log_mass();
  return region;
}

Mixture Region::auxiliary() const {
  std::vector<Component> all = weighted(core, 1.0 - kWideShare);
  const double factor = 1.0 + kWideReach / std::sqrt(length(frame.centre));
  all.push_back({kWideShare, kWideDegrees, widened(frame, factor)});
  return Mixture(std::move(all));
}

void Region::adapt(const Matrix& v, const Vector& log_sharp,
                   const Vector& log_flat, const Cloud& anchor, Rng& rng) {
  const int d = v.cols();
  if (max_of(log_sharp) == -kInf) return;
  const Vector w = normalised(log_sharp);
  // The old frame counts as d + 2 points, so that few cannot flatten it.
  const double kept = (d + 2.0) / (d + 2.0 + 1.0 / dot(w, w));
  const double n_true =
      anchor.weights.empty()
          ? 0.0
          : square(sum(anchor.weights)) / dot(anchor.weights, anchor.weights);
  const double held = kMostAnchored * n_true / (n_true + kAnchorPerAxis * d);
  const Cloud sharp = anchored(thin(v, w, kFramePoints, rng), anchor, held);
  Moments moments = weighted_moments(sharp.x, sharp.weights);
  moments.covariance.data() =
      add_scaled(scaled(moments.covariance.data(), 1.0 - kept), kept,
                 multiply_transposed(frame.root, frame.root).data());
  frame = {moments.mean, safe_root(moments.covariance)};

  const Vector flat = normalised(log_flat);
  const double effective = 1.0 / dot(flat, flat);
  const Cloud points = anchored(
      thin(v, flat, kCorePoints + kCorePointsPerAxis * d, rng), anchor, held);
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
  if (core.size() >= 2 * kMostComponents) return;
  std::vector<Component> all = weighted(core, 1.0 - kOutpost);
  const Matrix at(1, length(v), v);
  const int nearest = which_max(core.shares(at).data());
  all.push_back({kOutpost, kCoreDegrees, {v, all[nearest].frame.root}});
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
  if (!(overlap > kOverlap * v.rows())) return false;

  append(all, weighted(theirs, other.share));
  core = Mixture(std::move(all));
  const Frame beside = chart.forward(other.chart.back(other.frame, domain));
  frame = Mixture({{share, kCoreDegrees, frame},
                   {other.share, kCoreDegrees, beside}})
              .frame();
  share += other.share;
  log_mass = log_add(log_mass, other.log_mass);
  n_drawn += other.n_drawn;
  former.clear();
  return true;
}

// The cuts tried are across the direction of each component from the centre.
std::optional<Region> Region::divide() {
  constexpr double kDrawsPerAxis = 3.0;  // That each half must have had.
  const std::vector<Component> all = core.components();
  const int d = core.dimension();
  Matrix centres(core.size(), d);
  for (int k = 0; k < core.size(); ++k) centres.set_row(k, all[k].frame.centre);
  centres = core.frame().whiten(centres);
  double most = kWorthCutting;
  std::array<std::vector<Component>, 2> best;
  for (int k = 0; k < core.size(); ++k) {
    const std::vector<Component> sorted =
        select(all, order_decreasing(multiply(centres, centres.row(k))));
    for (int cut = 1; cut < core.size(); ++cut) {
      const std::vector<Component> near(sorted.begin(), sorted.begin() + cut);
      const std::vector<Component> far(sorted.begin() + cut, sorted.end());
      const double lesser = std::min(total_weight(near), total_weight(far));
      if (lesser * std::max(n_drawn, charted_at) < kDrawsPerAxis * d) continue;
      const double gain = bend(near, far);
      if (gain > most) {
        most = gain;
        best = {near, far};
      }
    }
  }
  if (best[0].empty()) return std::nullopt;
  std::array<Region, 2> halves = {*this, *this};
  for (int side = 0; side < 2; ++side) {
    Region& half = halves[side];
    const double part = total_weight(best[side]);
    half.core = Mixture(best[side]);
    half.frame = half.core.frame();
    half.share *= part;
    half.log_mass += std::log(part);
    half.n_drawn = maturity(d);
    half.tails = TailTests();
    half.former.clear();
    half.charted_at = half.challenged_at = 0;
    half.renewed_at = 1;
    half.forget_emulator();
  }
  *this = halves[0];
  return halves[1];
}

}  // namespace radisr::sampling
