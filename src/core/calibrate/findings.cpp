#include "findings.h"

#include "../numerics/weights.h"

namespace radisr::calibrate {

namespace {

constexpr int kSample = 2048;
constexpr double kTolerance = 1e-5;
constexpr int kMostSteps = 40;
constexpr int kMostRough = 120;

Place emulated_top(const Target& target, const Surrogate& surrogate,
                   const Vector& u, const Vector& w) {
  Marquardt climb(to_axes(target.axes, u), w, kTolerance, false);
  const LocalEmulator& local = surrogate.local_at(u);
  const double least =
      local.classifier().log_chance(one_row(u))[0] - std::log(2.0);
  for (int step = 0; step < kMostSteps && !climb.has_ended(); ++step) {
    const Matrix points = from_axes(target.axes, climb.points());
    Matrix outputs = local.emulator()(points);
    const Vector chances = local.classifier().log_chance(points);
    for (int i = 0; i < points.rows(); ++i) {
      if (chances[i] < least) scale_column(outputs, i, kNaN);
    }
    climb.tell(target, outputs);
  }
  return climb.place();
}

// Each the furthest from those before it.
Indices spread_rows(const Matrix& v, int n) {
  Vector nearest(v.rows(), kInf);
  Indices out;
  for (int next = 0; length(out) < n && nearest[next] > 0.0;
       next = which_max(nearest)) {
    out.push_back(next);
    const Vector own = row_squares(shift_rows(v, -1.0, v.row(next)));
    for (int i = 0; i < v.rows(); ++i)
      nearest[i] = std::min(nearest[i], own[i]);
  }
  return out;
}

}  // namespace

EmulatedModes find_modes(const Target& target, const Rounds& rounds,
                         const std::vector<Mode>& modes) {
  const int d = target.d();
  const Population& all = rounds.population();
  Rng rng(0);
  const Population some =
      all.pick(normalised(all.log_weights(1.0)), kSample, rng);
  EmulatedModes out{{}, {}, Partition(target.axes, some.u, 1.0)};
  Matrix starts = some.u;
  Vector heights = some.emulated.likelihood;
  for (const Mode& mode : modes) {
    const NoiseFit& noise = mode.place.noise;
    starts.append(side_by_side(mode.linear.given.u, one_row(noise.w)));
    starts.set_slice(starts.rows() - 1,
                     one_row(from_axes(target.axes, mode.place.v)));
    heights.push_back(noise.log_likelihood);
  }
  heights = add_scaled(heights, 1.0,
                       target.priors.log_density(columns(starts, 0, d)));
  for (const Indices& rows : out.parts.split(starts)) {
    const Vector start = starts.row(rows[which_max(select(heights, rows))]);
    const Place top = emulated_top(target, rounds.surrogate(),
                                   {start.begin(), start.begin() + d},
                                   {start.begin() + d, start.end()});
    out.points.append(side_by_side(one_row(from_axes(target.axes, top.v)),
                                   one_row(top.noise.w)));
    out.log_likelihood.push_back(top.noise.log_likelihood);
  }
  return out;
}

Forward::Forward(const Target& target, const Rounds& rounds,
                 const Indices& rows)
    : near_(rounds.surrogate()) {
  constexpr double kWild = 100.0;
  const int most =
      std::min(kMostRough, 20 + 2000000 / target.likelihood.n_outputs());
  Indices nodes = select(
      rows, spread_rows(to_axes(target.axes, target.runs.points(rows)), most));
  // A run near a pole would spoil the rest.
  const Matrix seen =
      target.runs.outputs(nodes).select(target.likelihood.observed());
  const Vector sizes =
      row_squares(shift_rows(seen.transposed(), -1.0, seen.column(0)));
  const double wild = square(kWild) * quantile(sizes, 0.9);
  nodes = select(nodes,
                 which(length(nodes), [&](int i) { return sizes[i] <= wild; }));
  const Nodes all{target.runs.points(nodes), target.runs.outputs(nodes), {}, 0};
  rough_ =
      emulate_outputs(all.u, all.outputs, {target.axes, Kernel::kMatern52, {}},
                      8, target.executor);
  if (rounds.population().size() == 0) {
    near_ = {};
    error_ = typical_error(all.outputs, rough_.left_out(all));
    return;
  }
  const Matrix u = columns(rounds.population().u, 0, target.d());
  error_ =
      near_.local_at(u.row(which_max(rounds.population().emulated.at(1.0))))
          .error();
  box_ = Box(target.axes, u);
}

Matrix Forward::outputs(const Matrix& u) const {
  const Indices rows = box_.holds(u);
  if (length(rows) == u.rows() && !rows.empty()) return near_.outputs(u);
  Matrix out = rough_(u);
  if (rows.empty()) return out;
  const Matrix own = near_.outputs(u.select(rows));
  for (int i = 0; i < own.cols(); ++i)
    std::copy_n(own.col(i), own.rows(), out.col(rows[i]));
  return out;
}

Vector Forward::log_chance(const Matrix& u) const {
  const Indices rows = box_.holds(u);
  Vector out(u.rows());
  if (rows.empty()) return out;
  const Vector own = near_.log_chance(u.select(rows));
  for (int i = 0; i < length(rows); ++i) out[rows[i]] = own[i];
  return out;
}

}  // namespace radisr::calibrate
