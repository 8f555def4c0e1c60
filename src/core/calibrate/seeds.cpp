#include "seeds.h"

namespace radisr::calibrate {

namespace {

constexpr int kSeeds = 256;

void draw_to_first(const Target& target, const Fits& emulated, double depth,
                   Matrix& points) {
  constexpr int kMostHalvings = 20;
  Matrix u = columns(points, 0, target.d());
  const Vector top = to_axes(target.axes, u.row(0));
  const double least = emulated(u.slice(0, 1))[0] - depth;
  Indices off = sequence(0, u.rows());
  for (int step = 0; step < kMostHalvings && !off.empty(); ++step) {
    const Vector fits = emulated(u.select(off));
    off =
        select(off, which(length(off), [&](int i) { return fits[i] < least; }));
    for (const int i : off) {
      const Vector gap =
          gap_between(target.axes, top, to_axes(target.axes, u.row(i)));
      u.set_row(i, from_axes(target.axes, add_scaled(top, 0.5, gap)));
    }
  }
  points = side_by_side(u, columns(points, target.d(), points.cols()));
}

}  // namespace

void Seeds::draw_in(const Target& target, const Fits& fits, double depth) {
  for (Matrix& points : modes) draw_to_first(target, fits, depth, points);
  for (Matrix& points : new_modes) draw_to_first(target, fits, depth, points);
}

bool has_met(const Matrix& met, const Mode& mode) {
  for (int i = 0; i < met.rows(); ++i) {
    if (met.row(i) == mode.place.v) return true;
  }
  return false;
}

Seeds draw_seeds(const Target& target, const std::vector<Mode>& modes,
                 double power, bool joint, Matrix& met, Rng& rng) {
  // Where the data say this little, draws from the prior find their own way,
  // and get the larger share.
  constexpr double kWithinReach = 6.0;
  const auto with_noise = [&](const Matrix& u, const Mode& mode) {
    return joint ? side_by_side(u, mode.draw_noise(target, u.rows(), rng)) : u;
  };
  Seeds out;
  out.prior =
      with_noise(target.priors.draw(kSeeds, rng.below(1 << 30)), modes[0]);
  out.prior_share = modes[0].information(power) < kWithinReach ? 0.2 : 0.03;
  for (int k = 0; k < length(modes); ++k) {
    const bool is_new =
        !has_met(met, modes[k]) && length(out.new_modes) < kMostSeeded;
    if (k >= kMostSeeded && !is_new) continue;
    Matrix points =
        with_noise(modes[k].draw(target, power, kSeeds, rng), modes[k]);
    const Vector top = from_axes(target.axes, modes[k].place.v);
    for (int j = 0; j < target.d(); ++j) points(0, j) = top[j];
    if (is_new) {
      out.new_modes.push_back(points);
      met.append(one_row(modes[k].place.v));
    }
    if (k < kMostSeeded) out.modes.push_back(std::move(points));
  }
  return out;
}

}  // namespace radisr::calibrate
