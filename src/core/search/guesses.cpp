#include "guesses.h"

#include "../ablation.h"
#include "mirrors.h"

namespace radisr::search {

namespace {

// Images are tried for this many modes, so many for each, and so many times
// that in a thorough search.
constexpr int kMostMirrored = 8;
constexpr int kImages = 6;
constexpr int kImagesPerAxis = 2;
constexpr int kThorough = 3;
// A ridge is thin if the other parameters leave one this share of its variance.
// A nearly linear model is climbed in so many steps for each axis.
constexpr double kThinRidge = 1e-3;
constexpr int kNearlyLinear = 2;

}  // namespace

void Guesses::add_images(const Mode& mode, int held, const Modes& known,
                         const Setting& setting) {
  const std::vector<Mode> others = known.real_modes();
  if (length(others) >= kMostMirrored) return;
  const int most = (kImages + kImagesPerAxis * setting.domain.size()) *
                   (setting.effort == Effort::kThorough ? kThorough : 1);
  append(waiting_, mirror_images(mode, others, setting.domain, held, most));
}

// A thin ridge means parameters that nearly stand in for each other, and little
// then decides where along it the density peaks. If the model is far from
// linear, it may peak again. That holds too if a bound stopped the climb, and
// an evolution strategy finished it. A trace has followed a bent ridge already.
void Guesses::add_along_ridge(const Mode& mode, const Ascent& ascent,
                              const Modes& known, const Domain& domain) {
  const Quadratic& top = ascent.climb.local();
  const bool onward = ascent.origin == Origin::kRidge;
  const bool linear =
      !onward && ascent.climb.n_steps() <= kNearlyLinear * domain.size();
  if (known.size() >= kMostMirrored || !mode.cuts.empty() || linear ||
      top.thinness(domain) > kThinRidge || !enabled("ridge_starts")) {
    return;
  }
  for (Vector& x : onward ? places_beyond(mode, known.highest(), domain)
                          : ridge_places(mode, top.ridge(domain), domain)) {
    along_.push_back(length(rows_) + length(waiting_));
    waiting_.push_back(std::move(x));
  }
}

void Guesses::drop() {
  waiting_.clear();
  along_.clear();
}

Request Guesses::ask(int first) {
  Request request;
  for (Vector& x : std::exchange(waiting_, {})) {
    rows_.push_back(first + request.size());
    request.add(std::move(x), sampling::kStep);
  }
  return request;
}

Indices Guesses::ridge_rows() const {
  Indices out;
  for (const int k : along_) {
    if (k < length(rows_)) out.push_back(rows_[k]);
  }
  return out;
}

}  // namespace radisr::search
