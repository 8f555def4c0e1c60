// Which regions the sampling has, and what each learns from.
#include "../ablation.h"
#include "../numerics/weights.h"
#include "sampling.h"

namespace radisr::sampling {

namespace {

// A region holds real mass down to this log of its share.
constexpr double kRealMass = 5.0;
// A region's share follows this power of its mass, so that light ones are
// learnt too. These are the least for a young and a mature one, if alone.
constexpr double kSharePower = 0.6;
constexpr double kYoungShare = 0.4;
constexpr double kMatureShare = 0.02;
// A region whose emulator errs less than this keeps its chart.
constexpr double kExactRegion = 0.003;
// A network is trained once a mature region with this share errs by this much.
constexpr double kPoorShare = 0.1;
constexpr double kPoorRegion = 0.3;
// A region learns from nodes at which its proposal is within this log of the
// densest. A node of the search must also lie within so many sd of the typical
// distance: further off, it belongs to a hill that has no region.
constexpr double kBorder = 3.0;
constexpr double kNearby = 6.0;
// A draw that fell far off a ridge still shows the chart where that went. A
// climb's long path along it would overtax the chart.
constexpr double kEmulatorReach = 4.0;
constexpr double kChartReach = 10.0;
constexpr double kPathReach = 0.63;

}  // namespace

double Sampler::log_mass() const {
  double total = -kInf;
  for (const Region& region : regions_) total = log_add(total, region.log_mass);
  return total;
}

bool Sampler::add_region(const Mode& mode, const Context& context) {
  if (length(regions_) == kMostRegions) {
    overflowed_ = overflowed_ || mode.log_mass() > log_mass() - kRealMass;
    return false;
  }
  regions_.push_back(
      Region::around(mode, context.domain, context.emulator_settings));
  if (regions_[0].left_to_network()) {
    regions_.back().network_lead = regions_[0].network_lead;
  }
  share_out();
  return true;
}

void Sampler::adopt(const std::vector<Mode>& modes, const Context& context) {
  // More modes than this leave no room for a broad shoulder.
  constexpr int kMostSurrounded = 4;
  const std::vector<Mode> fresh(modes.begin() + n_modes_, modes.end());
  if (fresh.empty()) return;
  n_modes_ = length(modes);
  std::vector<Vector> centres;
  Vector masses;
  for (const Mode& mode : fresh) {
    centres.push_back(mode.x);
    masses.push_back(mode.log_mass());
  }
  Vector shown(fresh.size(), -kInf);
  if (!outer_.empty()) {
    shown = Piecewise(outer_.last().proposal.regions)
                .evaluate(Matrix::from_rows(centres, context.domain.size()),
                          context.executor)
                .log_emulated;
  }
  double highest = -kInf;
  for (const Mode& mode : modes) highest = std::max(highest, mode.value);
  for (const int k : order_decreasing(masses)) {
    // The highest mode is kept whatever its mass, which may be badly known.
    if (masses[k] < log_mass() - kNegligible && fresh[k].value < highest)
      continue;
    if (std::abs(shown[k] - fresh[k].value) < 1.0) continue;
    if (add_region(fresh[k], context) && length(regions_) <= kMostSurrounded &&
        enabled("shell_checks")) {
      shells_.surround(fresh[k], context.domain);
    }
  }
}

void Sampler::share_out() {
  const double total = log_mass();
  double proved = -kInf;
  for (const Region& region : regions_) {
    if (region.error < kInf) proved = log_add(proved, region.log_mass);
  }
  const auto idle = [&](const Region& region) {
    // A mass that no draw has tested, or few, is only trusted so far.
    return (region.mature() && region.log_mass < proved - kNegligible) ||
           region.log_mass < total - 3.0 * kNegligible;
  };
  if (total > -kInf) {
    regions_.erase(std::remove_if(regions_.begin(), regions_.end(), idle),
                   regions_.end());
  }
  double all = 0.0;
  for (Region& region : regions_) {
    const double mass = total > -kInf ? std::exp(region.log_mass - total) : 1.0;
    region.share = std::max(std::pow(mass, kSharePower),
                            (region.mature() ? kMatureShare : kYoungShare) /
                                std::sqrt(length(regions_)));
    all += region.share;
  }
  for (Region& region : regions_) region.share /= all;
}

double Sampler::network_share() const {
  double share = 0.0;
  for (const Region& region : regions_) {
    if (region.uses_network()) share += std::exp(region.log_mass - log_mass());
  }
  return share;
}

// One network learns from every node. Each region uses it while it foretells
// the draws there better than the region's own emulator does.
void Sampler::refit_network(const Matrix& x, const Vector& values,
                            const Context& context) {
  const Record& settings = context.emulator_settings;
  const auto wants = [](const Region& r) {
    return r.uses_network() || (r.mature() && r.share > kPoorShare &&
                                r.error > kPoorRegion && r.error < kInf);
  };
  const bool free_choice =
      settings.has("kernel") && settings["kernel"].text() == "auto";
  if (!free_choice || !outer_.closed() ||
      std::none_of(regions_.begin(), regions_.end(), wants) ||
      !enabled("network")) {
    return;
  }
  const bool trained = network_.has("kind");
  const auto network =
      make_emulator(trained ? network_ : Record().set("kind", "network"));
  const Batch& last = outer_.last();
  const Emulation drawn =
      Piecewise(regions_, false).locate(last.points(context.seen));
  for (int r = 0; r < length(regions_) && trained; ++r) {
    const TestDraws test = last.test_draws(drawn.rows_of(r), context.seen);
    regions_[r].compare(test, network->predict(test.x, context.executor));
  }
  network->fit(x, values, context.executor);
  network_ = network->save();
  for (Region& region : regions_) region.offer(network_, context.domain);
}

void Sampler::refit(const Context& context) {
  const Evaluations& seen = context.seen;
  const Indices nodes = which(seen.size(), [&](int i) {
    return seen.roles[i] != kDifference && seen.roles[i] != kPassedOver;
  });
  const Matrix x = seen.x.select(nodes);
  const Vector values = select(seen.values, nodes);
  refit_network(x, values, context);
  Matrix parts;
  Piecewise(regions_, false).locate(x, &parts);
  Vector densest(x.rows());
  for (int i = 0; i < x.rows(); ++i) densest[i] = max_of(parts.row(i));
  context.executor.run(length(regions_), [&](int r) {
    Region& region = regions_[r];
    if (region.left_to_network()) return;
    // The nodes within so many times the near distance: for draws, and for the
    // search's points.
    const auto within = [&](double drawn, double searched) {
      Vector unused;
      const Vector radius =
          row_squares(region.frame.whiten(region.chart.forward(x, unused)));
      const double near = std::max(square(std::sqrt(x.cols()) + kNearby),
                                   -max_of(scaled(radius, -1.0)));
      return which(x.rows(), [&](int i) {
        const int role = seen.roles[nodes[i]];
        const double factor =
            role == kDraw || role == kCheck ? drawn : searched;
        return radius[i] <= near * square(factor) &&
               parts(i, r) > densest[i] - kBorder;
      });
    };
    if (region.error > kExactRegion) {
      const Indices own = within(kChartReach, kPathReach);
      region.fit_chart(x.select(own), select(values, own), context.domain,
                       context.executor);
    }
    const Indices own = within(kEmulatorReach, 1.0);
    region.fit_emulator(x.select(own), select(values, own), context.executor);
  });
}

Record Sampler::status(const Context& context) const {
  // Mass at the cap is a false peak if the model bore out under this share.
  constexpr double kBorneOut = 0.4;
  const double total = log_mass();
  const bool mature =
      std::all_of(regions_.begin(), regions_.end(), [&](const Region& r) {
        return r.mature() || (r.n_drawn > 0 && r.log_mass < total - kRealMass);
      });
  const bool tested =
      std::all_of(regions_.begin(), regions_.end(),
                  [](const Region& r) { return r.tails.n_open() == 0; });
  const Batch& last = outer_.last();
  const double confirmed = std::exp(
      log_sum_exp(add_scaled(last.values, -1.0, last.log_density)) -
      log_sum_exp(add_scaled(last.log_emulated, -1.0, last.log_density)));
  const bool false_peak = confirmed < 1.0 - (1.0 - kBorneOut) * last.capped;
  const Indices rows = unreached(context);
  const bool accounted =
      rows.empty() || (!shells_.following_up() &&
                       std::all_of(rows.begin(), rows.end(),
                                   [&](int i) { return audited(i); }));
  return Record()
      .set("accounted", accounted)
      .set("mature", mature)
      .set("checked", shells_.done() && tested)
      .set("n_modes", n_modes_)
      .set("overflowed", overflowed_)
      .set("capped", false_peak ? 0.0 : last.capped);
}

// Two regions are connected where they share some of the lighter one's draws.
// Two places in one region are, unless the emulator has a valley between them.
Indices Sampler::link(const Matrix& places, const Context& context) const {
  constexpr double kShared = 0.03;
  constexpr double kLeastShared = 0.002;
  constexpr int kPoints = 1000;
  const int n = length(regions_);
  const Estimate so_far = outer_.estimate();
  Indices labels = sequence(n, n + places.rows());
  if (so_far.draws.empty() || places.rows() < 2 || !enabled("joined_hills"))
    return labels;
  const Piecewise pieces(regions_, false);
  Rng rng(0);
  const Cloud cloud = thin(context.seen.x.select(so_far.draws),
                           normalised(so_far.log_weights), kPoints, rng);
  Matrix shares;
  pieces.locate(cloud.x, &shares);
  for (int i = 0; i < shares.rows(); ++i)
    shares.set_row(i, normalised(shares.row(i)));
  const Vector masses = multiply(cloud.weights, shares);
  Indices piece = sequence(0, n);
  for (int a = 0; a < n; ++a) {
    for (int b = 0; b < a; ++b) {
      double shared = 0.0;
      for (int i = 0; i < shares.rows(); ++i) {
        shared += cloud.weights[i] * std::min(shares(i, a), shares(i, b));
      }
      const double lighter = std::min(masses[a], masses[b]);
      if (shared < std::max(kShared * lighter, kLeastShared)) continue;
      const int from = piece[a];
      const int to = piece[b];
      std::replace(piece.begin(), piece.end(), from, to);
    }
  }
  const Emulation e = pieces.locate(places);
  for (int k = 0; k < places.rows(); ++k) {
    const Vector z = regions_[e.owner[k]].frame.whiten(e.v.row(k));
    if (dot(z, z) < square(std::sqrt(places.cols()) + 0.5 * kNearby)) {
      labels[k] = piece[e.owner[k]];
    }
  }
  return labels;
}

}  // namespace radisr::sampling
