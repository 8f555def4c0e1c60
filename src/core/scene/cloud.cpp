#include "cloud.h"

#include <cmath>

#include "../numerics/mixture.h"
#include "../numerics/weights.h"

namespace radisr::scene {

namespace {

// A patch is held to its point by this share of the whole sheet's precision. A
// tighter hold leaves gaps between the patches, and loses mass.
constexpr double kHold = 0.5;
// A climb from a start stops when a step promises less than this, as its patch
// takes that step. On a real scene, going nearer found no more of the mass.
constexpr double kNearEnough = 10.0;
constexpr int kDrawsPerPatch = 12;
constexpr double kDrawsPerAxis = 10.0;  // At least, around the modes.
constexpr int kMostPasses = 10;
// The share of a proposal that guards against a fit that is too narrow.
constexpr double kDefence = 0.1;
// A mixture that turns this share of its draws into effective ones is left be.
constexpr double kEfficient = 0.6;
// A variance can rest on a long ridge or a plateau with little mass, which
// patches at the draws would miss. So this share of the last proposal follows
// the density to this power, for so many passes.
constexpr double kTailShare = 0.35;
constexpr double kTailPower = 0.4;
constexpr int kTailPasses = 3;
// So few draws show whether the modes' mixture may be, as they overrate it if
// anything.
constexpr double kTrial = 32.0;
constexpr double kPromising = 0.5;
// A last pass draws this many times what it seems to need, and at least this
// share of a whole one.
constexpr double kSpare = 1.3;
constexpr double kLeastPass = 0.25;
constexpr int kLeastFresh = 2000;
constexpr int kMostFresh = 25000;

// An unknown noise level gives the other parameters heavy tails.
int degrees(const Tables& tables) {
  return tables.size() > tables.n_parameters() ? 4 : 10;
}

// Most draws may fall outside the bounds. They count, but cost little: each is
// made an axis at a time, and dropped at the first that is outside.
Matrix draw_inside(const Mixture& mixture, int n, const Tables& tables,
                   Rng& rng) {
  const int d = tables.size();
  const Matrix u = mixture.uniforms(n, rng);
  std::vector<Vector> kept;
  Vector z(d);
  Vector x(d);
  for (int i = 0; i < n; ++i) {
    const Component& part = mixture.components()[mixture.chosen(u, i)];
    const double stretch = Mixture::stretch(part, u, i);
    int j = 0;
    for (; j < d; ++j) {
      z[j] = stretch * normal_quantile(u(i, 1 + j));
      x[j] = part.frame.centre[j];
      for (int k = 0; k <= j; ++k) x[j] += part.frame.root(j, k) * z[k];
      if (tables.bounded[j] != 0 && !(x[j] > 0.0 && x[j] < 1.0)) break;
    }
    if (j == d) kept.push_back(x);
  }
  return Matrix::from_rows(kept, d);
}

// Shares that lean towards equal ones, as the masses are rough.
Mixture by_mass(std::vector<Component> components, const Vector& heights) {
  Vector log_mass;
  for (int k = 0; k < length(heights); ++k) {
    log_mass.push_back(
        0.5 * (heights[k] + log_determinant(components[k].frame.root)));
  }
  const Vector shares = normalised(log_mass);
  for (int k = 0; k < length(shares); ++k)
    components[k].weight = shares[k] + 0.02 / length(shares);
  return Mixture(std::move(components));
}

Mixture around(const std::vector<Mode>& modes, const Tables& tables) {
  std::vector<Component> components;
  Vector heights;
  for (const Mode& mode : modes) {
    components.push_back({1.0, degrees(tables), mode.frame(tables)});
    heights.push_back(mode.value);
  }
  return by_mass(std::move(components), heights);
}

// A patch at each point, which reaches over a part of `spread`.
std::vector<Component> patches(const std::vector<Mode>& points,
                               const Matrix& spread, const Tables& tables,
                               Vector& heights) {
  Matrix hold = cholesky_inverse(safe_root(spread));
  hold.data() = scaled(hold.data(), kHold);
  std::vector<Component> out;
  for (const Mode& point : points) {
    heights.push_back(0.0);
    out.push_back(
        {1.0, degrees(tables), point.patch(tables, hold, heights.back())});
  }
  return out;
}

Mixture from_starts(const Posterior& posterior, const Leads& leads, int n) {
  std::vector<Mode> points;
  for (int i = 0; i < std::min(n, leads.starts.rows()); ++i)
    points.push_back(
        ascend(posterior, leads.starts.row(i), leads.steps, kNearEnough));
  const Matrix root = around(points, posterior.tables).frame().root;
  const Matrix spread = multiply_transposed(root, root);
  Vector heights;
  std::vector<Component> all =
      patches(points, spread, posterior.tables, heights);
  return by_mass(std::move(all), heights);
}

Vector tempered(const Cloud& cloud, double power) {
  Vector logs(cloud.weights.size(), -kInf);
  for (int i = 0; i < length(logs); ++i) {
    if (cloud.weights[i] > 0.0)
      logs[i] =
          std::log(cloud.weights[i]) + (power - 1.0) * cloud.log_density[i];
  }
  return normalised(logs);
}

// Patches at draws, for the density to a `power`. The largest weights are
// levelled, so that a few draws cannot take them all.
Mixture recentred(const Posterior& posterior, const Cloud& cloud,
                  const Mixture& before, int n, Rng& rng, double power = 1.0) {
  const int d = cloud.x.cols();
  const Vector wanted = power == 1.0 ? cloud.weights : tempered(cloud, power);
  Vector weights = wanted;
  const int level = std::min(n / 2, length(weights) - 1);
  std::nth_element(weights.begin(), weights.begin() + level, weights.end(),
                   std::greater<>());
  const double cap = std::max(weights[level], 1e-300);
  for (int i = 0; i < length(weights); ++i)
    weights[i] = std::min(wanted[i], std::sqrt(wanted[i] * cap));
  // The old spread counts as d draws, so that few cannot flatten the new.
  const double kept = d / (d + square(sum(weights)) / dot(weights, weights));
  const Matrix root = before.frame().root;
  Matrix spread = weighted_moments(cloud.x, weights).covariance;
  spread.data() = add_scaled(scaled(spread.data(), 1.0 - kept), kept,
                             multiply_transposed(root, root).data());
  std::vector<Mode> points;
  for (const int row : resample_systematic(weights, n, rng)) {
    Mode point = ascend(posterior, cloud.x.row(row), 0, 0.0);
    point.gradient = scaled(point.gradient, power);
    point.curvature.data() = scaled(point.curvature.data(), power);
    points.push_back(std::move(point));
  }
  Vector heights;
  return Mixture(patches(points, spread, posterior.tables, heights));
}

// The mixture, with a little of `guard`, and of one wide, heavy-tailed
// component.
Mixture defended(const Mixture& mixture, const Mixture& guard = {}) {
  std::vector<Component> all = mixture.components();
  for (Component part : guard.components()) {
    part.weight *= kDefence;
    all.push_back(std::move(part));
  }
  all.push_back({kDefence, 4, mixture.frame()});
  return Mixture(std::move(all));
}

Cloud sample(const Posterior& posterior, const Mixture& proposal, int n,
             Rng& rng) {
  Cloud cloud;
  cloud.x = draw_inside(proposal, n, posterior.tables, rng);
  if (cloud.x.rows() == 0) return {};
  cloud.log_density = posterior.log_density(cloud.x);
  const Vector logs =
      add_scaled(cloud.log_density, -1.0, proposal.log_density(cloud.x));
  if (!(max_of(logs) > -kInf)) return {};
  cloud.log_z = log_sum_exp(logs) - std::log(n);
  cloud.weights = normalised(logs);
  cloud.ess = 1.0 / dot(cloud.weights, cloud.weights);
  cloud.variance = std::max(1.0 / cloud.ess - 1.0 / n, 0.0);
  return cloud;
}

// Passes count by their effective draws, and by how much of the mass they
// found. Weighing a draw against a later proposal that was fitted to it would
// lose much of Z.
void pool(Cloud& all, const Cloud& pass) {
  if (pass.ess == 0.0) return;
  if (all.ess == 0.0) {
    all = pass;
    return;
  }
  const double share = pass.ess / (all.ess + pass.ess);
  const double log_z =
      log_add(all.log_z + std::log1p(-share), pass.log_z + std::log(share));
  const double part = share * std::exp(pass.log_z - log_z);
  all.x.append(pass.x);
  append(all.log_density, pass.log_density);
  all.weights = scaled(all.weights, std::max(1.0 - part, 0.0));
  append(all.weights, scaled(pass.weights, part));
  all.log_z = log_z;
  all.ess = 1.0 / dot(all.weights, all.weights);
  all.variance =
      square(1.0 - part) * all.variance + square(part) * pass.variance;
}

// The mixture, with a share for the tails.
Mixture with_tails(const Posterior& posterior, Cloud cloud,
                   const Mixture& mixture, int n_patches, Rng& rng) {
  Mixture tails = mixture;
  for (int turn = 1; cloud.ess > 0.0; ++turn) {
    tails = recentred(posterior, cloud, tails, n_patches, rng, kTailPower);
    if (turn == kTailPasses) break;
    cloud =
        sample(posterior, defended(tails), 2 * kDrawsPerPatch * n_patches, rng);
  }
  std::vector<Component> all = mixture.components();
  for (Component part : tails.components()) {
    part.weight *= kTailShare / (1.0 - kTailShare);
    all.push_back(std::move(part));
  }
  return Mixture(std::move(all));
}

}  // namespace

Cloud draw_cloud(const Posterior& posterior, const Leads& leads, double ess,
                 double precision, Rng& rng) {
  const Tables& tables = posterior.tables;
  const int d = tables.size();
  const int n_patches = (ess > 200.0 ? 6 : 2) * d + 4;
  const double each = std::max(1.5 * ess, 1.0 * kDrawsPerPatch * n_patches);
  Mixture first;
  Cloud cloud;
  double inside = 1.0;
  double efficiency = 0.0;  // Of the last pass, over its draws inside.
  const auto pass = [&](const Mixture& mixture, double size) {
    const int n = static_cast<int>(size / inside);
    Cloud drawn = sample(posterior, defended(mixture), n, rng);
    inside = std::max(static_cast<double>(drawn.x.rows()) / n, 0.1);
    efficiency = drawn.ess / std::max(drawn.x.rows(), 1);
    return drawn;
  };
  if (!leads.modes.empty()) {
    first = around(leads.modes, tables);
    const double size = std::max(1.5 * ess, kDrawsPerAxis * d);
    const bool on_trial = leads.starts.rows() > 0 && size > 2.0 * kTrial;
    cloud = pass(first, on_trial ? kTrial : size);
    if (on_trial && efficiency >= kPromising) cloud = pass(first, size);
  }
  Mixture mixture = first;
  if (efficiency < kEfficient && leads.starts.rows() > 0) {
    // The modes' draws may have missed much, so they do not count.
    first = leads.modes.empty()
                ? from_starts(posterior, leads, n_patches)
                : defended(from_starts(posterior, leads, n_patches), first);
    mixture = first;
    inside = 0.5;
    cloud = pass(mixture, each);
  }
  for (int turn = 0; turn < kMostPasses && cloud.ess < ess; ++turn) {
    // New patches cost about as much as a pass.
    const double needed = kSpare * (ess - cloud.ess) / (efficiency + 1e-9);
    if (efficiency < kEfficient && cloud.ess > 0.0 && needed > each)
      mixture = recentred(posterior, cloud, mixture, n_patches, rng);
    pool(cloud, pass(mixture, std::clamp(needed, kLeastPass * each, each)));
  }
  if (precision <= 0.0 || cloud.ess == 0.0) return cloud;

  if (efficiency < kEfficient)
    mixture = recentred(posterior, cloud, mixture, n_patches, rng);
  mixture = with_tails(posterior, cloud, mixture, n_patches, rng);
  const double waste = 1.0 / std::max(0.8 * efficiency * inside, 1e-3) - 1.0;
  const int n = static_cast<int>(std::clamp<double>(
      waste / square(precision), kLeastFresh, kMostFresh / inside));
  // The first mixture still covers modes that the draws have dropped.
  return sample(posterior, defended(mixture, first), n, rng);
}

}  // namespace radisr::scene
