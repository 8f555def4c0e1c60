#include "run_fits.h"

namespace radisr::calibrate {

namespace {

constexpr int kMostNoises = 3;
// A noise serves a place if it costs the log likelihood less than this.
constexpr double kServes = 2.5;
constexpr double kTolerance = 0.1;

}  // namespace

void RunFits::update(const Target& target, const std::vector<Mode>& modes) {
  std::vector<NoiseFit> noises;
  const auto offer = [&](const Place& place, const Matrix& u) {
    const auto serves = [&](const NoiseFit& other) {
      return target.likelihood(one_column(place.output),
                               {one_row(other.x), u})[0] >
             place.noise.log_likelihood - kServes;
    };
    if (length(noises) < kMostNoises &&
        std::none_of(noises.begin(), noises.end(), serves))
      noises.push_back(place.noise);
  };
  const Mode& best = modes[0];
  offer(best.place, best.linear.given.u);
  if (best_draw_.height() > best.place.height())
    offer(best_draw_, one_row(from_axes(target.axes, best_draw_.v)));
  for (const Mode& mode : modes) offer(mode.place, mode.linear.given.u);
  const auto same = [](const NoiseFit& a, const NoiseFit& b) {
    return a.w == b.w;
  };
  if (!std::equal(noises.begin(), noises.end(), noises_.begin(), noises_.end(),
                  same))
    all_.clear();
  noises_ = std::move(noises);
  append(all_, of(target, sequence(length(all_), target.runs.size)));
}

Vector RunFits::of(const Target& target, const Indices& rows) const {
  Vector out(rows.size(), -kInf);
  for (const NoiseFit& noise : noises_) {
    const Vector own = target.log_likelihood(rows, one_row(noise.x));
    for (int i = 0; i < length(rows); ++i) out[i] = std::max(out[i], own[i]);
  }
  return out;
}

void RunFits::note_draw(const Target& target, int row, const Vector& w) {
  const Vector u = target.runs.point(row);
  Place own{to_axes(target.axes, u), target.runs.output(row), {}, 0.0, {}};
  own.noise = target.best_noise(own.output, u, w, kTolerance);
  own.log_prior = target.log_prior(one_row(own.v))[0];
  if (own.height() > best_draw_.height()) best_draw_ = std::move(own);
}

}  // namespace radisr::calibrate
