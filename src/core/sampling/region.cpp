#include "region.h"

#include <array>

#include "../emulators/emulator.h"
#include "../numerics/weights.h"

namespace radisr {

namespace {

constexpr int kCoreDegrees = 8;
constexpr int kMostComponents = 12;
constexpr double kWideShare = 0.12;

Frame widened(Frame frame, double factor) {
  frame.root.data() = scaled(frame.root.data(), factor);
  return frame;
}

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
  return std::clamp(1.0 - 1.0 / std::sqrt(d), 0.45, 0.85);
}

Region Region::around(const Frame& frame, double log_mass, Record settings) {
  Region region;
  region.frame = frame;
  const double factor = 1.0 / std::sqrt(flattening(length(frame.centre)));
  region.core = Mixture({{1.0, kCoreDegrees, widened(frame, factor)}});
  region.model = std::move(settings);
  region.log_mass = log_mass;
  return region;
}

Mixture Region::auxiliary() const {
  std::vector<Component> all = weighted(core, 1.0 - kWideShare);
  const double factor = 1.0 + 1.5 / std::sqrt(length(frame.centre));
  all.push_back({kWideShare, 4, widened(frame, factor)});
  return Mixture(std::move(all));
}

void Region::fit(const Matrix& x, const Vector& values,
                 const Executor& executor) {
  const int d = x.cols();
  if (values.empty()) return;
  // The emulator follows the density to a depth that holds nearly all of a
  // normal's mass, or further while few nodes are that high.
  const Vector sorted = select(values, order_decreasing(values));
  double depth = 25.0 + 0.5 * d + 3.0 * std::sqrt(d);
  for (int i = 0; i < std::min(length(sorted), 4 + 3 * d); ++i) {
    if (sorted[0] - sorted[i] < 1e4)
      depth = std::max(depth, sorted[0] - sorted[i]);
  }
  Record start = model;
  Record settings = model.has("settings") ? model["settings"] : model;
  settings.set("depth", depth);
  if (settings.has("max_nodes") && std::isnan(settings["max_nodes"].number())) {
    settings.set("max_nodes", std::min(400.0 + 30.0 * d, 1700.0));
  }
  start = model.has("settings") ? start.set("settings", settings) : settings;

  const std::unique_ptr<Emulator> emulator = make_emulator(start);
  emulator->set_frame(frame.centre, frame.root);
  emulator->fit(x, values, executor);
  model = emulator->snapshot();
}

void Region::adapt(const Matrix& x, const Vector& log_emulated,
                   const Vector& log_aux, const Cloud& anchor, Rng& rng) {
  const int d = x.cols();
  if (max_of(log_emulated) == -kInf) return;
  const Vector w = normalised(add_scaled(log_emulated, -1.0, log_aux));
  const double kept = (d + 2.0) / (d + 2.0 + 1.0 / dot(w, w));
  const double n_true =
      anchor.weights.empty()
          ? 0.0
          : square(sum(anchor.weights)) / dot(anchor.weights, anchor.weights);
  const double held = 0.3 * n_true / (n_true + 5.0 * d);
  const Vector flat = normalised(
      add_scaled(scaled(log_emulated, flattening(d)), -1.0, log_aux));
  const Cloud sharp = anchored(thin(x, w, 4000, rng), anchor, held);
  Moments moments = weighted_moments(sharp.x, sharp.weights);
  moments.covariance.data() =
      add_scaled(scaled(moments.covariance.data(), 1.0 - kept), kept,
                 multiply_transposed(frame.root, frame.root).data());
  frame = {moments.mean, safe_root(moments.covariance)};

  const double effective = 1.0 / dot(flat, flat);
  const Cloud points =
      anchored(thin(x, flat, 1500 + 150 * d, rng), anchor, held);

  // Components are cut where the core fits worst, while the points can bear it.
  for (int cuts = 0; cuts < 2; ++cuts) {
    const int most =
        std::min(kMostComponents, static_cast<int>(effective / (30 * d)));
    if (core.size() >= most || effective > 0.6 * x.rows()) break;
    Vector excess = w;
    for (int i = 0; i < x.rows(); ++i) excess[i] = square(flat[i]);
    const Cloud worst = thin(x, excess, 500, rng);
    core.split(which_max(multiply(worst.weights, core.shares(worst.x))), frame);
  }
  core.refit(points.x, points.weights, core.size() == 1 ? 2 : 4);
}

void Region::reach_out(const Vector& x) {
  std::vector<Component> all = weighted(core, 0.95);
  const Matrix at(1, length(x), x);
  const int nearest = which_max(core.shares(at).data());
  all.push_back({0.05, kCoreDegrees, {x, all[nearest].frame.root}});
  core = Mixture(std::move(all));
}

void Region::move_axes(const Warp& from, const Warp& to) {
  frame = to.forward(from.back(frame));
  std::vector<Component> all = core.components();
  for (Component& c : all) c.frame = to.forward(from.back(c.frame));
  core = Mixture(std::move(all));
  if (model.has("settings")) model = Record(model["settings"]);
}

bool Region::belongs_with(const Region& other, Rng& rng) const {
  constexpr int kPoints = 128;

  if (bend(weighted(core, share), weighted(other.core, other.share)) > 0.0) {
    return false;
  }
  Matrix x = core.draw(kPoints, rng);
  x.append(other.core.draw(kPoints, rng));
  double overlap = 0.0;
  for (const double odds :
       add_scaled(core.log_density(x), -1.0, other.core.log_density(x))) {
    overlap += 1.0 / (1.0 + std::exp(std::abs(odds)));
  }
  return overlap > 0.07 * x.rows();
}

void Region::absorb(const Region& other) {
  std::vector<Component> all = weighted(core, share);
  append(all, weighted(other.core, other.share));
  core = Mixture(std::move(all));
  frame = Mixture({{share, kCoreDegrees, frame},
                   {other.share, kCoreDegrees, other.frame}})
              .frame();
  share += other.share;
  log_mass = log_add(log_mass, other.log_mass);
  n_drawn += other.n_drawn;
}

// The cuts tried are across the direction of each component from the centre.
std::optional<Region> Region::divide() {
  const std::vector<Component> all = core.components();
  const int d = core.dimension();
  Matrix centres(core.size(), d);
  for (int k = 0; k < core.size(); ++k) centres.set_row(k, all[k].frame.centre);
  centres = core.frame().whiten(centres);
  double most = 0.2;
  std::array<std::vector<Component>, 2> best;
  for (int k = 0; k < core.size(); ++k) {
    const std::vector<Component> sorted =
        select(all, order_decreasing(multiply(centres, centres.row(k))));
    for (int cut = 1; cut < core.size(); ++cut) {
      const std::vector<Component> near(sorted.begin(), sorted.begin() + cut);
      const std::vector<Component> far(sorted.begin() + cut, sorted.end());
      const double lesser = std::min(total_weight(near), total_weight(far));
      if (lesser * n_drawn < 3.0 * d) continue;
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
    half.n_drawn = std::max(static_cast<int>(part * n_drawn), maturity(d));
    if (model.has("settings")) half.model = model["settings"];
  }
  *this = halves[0];
  return halves[1];
}

}  // namespace radisr
