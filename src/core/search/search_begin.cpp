// Where and when the search's ascents begin.
#include "../ablation.h"
#include "search.h"

namespace radisr::search {

namespace {

// A point leads if it is this far above every mode, and so many sd of noise.
constexpr double kLead = 2.0;
constexpr double kLeadNoise = 5.0;
// An image this far below the top is climbed from in any case. Lower ones are,
// until so many have led nowhere.
constexpr double kNearTop = 8.0;
constexpr int kIdleGuesses = 2;
// They must beat all but one in this many of the blind starts.
constexpr int kBestBlind = 20;
// The user's points that are each climbed from.
constexpr int kMostGiven = 12;

}  // namespace

// The highest image that came out near the top, or better than nearly all blind
// starts; or -1.
int Search::best_image(const Setting& setting) const {
  const Evaluations& seen = setting.seen;
  const Vector height = heights(modes_, level_, setting);
  const Vector blind = select(height, which(seen.size(), [&](int i) {
                                return seen.roles[i] == sampling::kStart;
                              }));
  double bar = best_height() - kNearTop - kLeadNoise * modes_.noise();
  if (guesses_.n_idle() < kIdleGuesses && !blind.empty()) {
    bar = std::min(bar,
                   blind[order_decreasing(blind)[length(blind) / kBestBlind]]);
  }
  if (setting.effort == Effort::kLocal) bar = best_height() + kLead;
  int best = -1;
  for (const int i : guesses_.rows()) {
    if (i < seen.size() && height[i] > bar && starts_.fresh(i) &&
        modes_.apart(seen.x.row(i), setting.domain)) {
      best = i;
      bar = height[i];
    }
  }
  return best;
}

// One of the user's points, one well above every mode, one along a ridge, or an
// image.
Search::Lead Search::find_lead(const Setting& setting) const {
  const Evaluations& seen = setting.seen;
  const auto open = [&](int i) {
    return i < seen.size() && seen.values[i] > -kInf && starts_.fresh(i) &&
           modes_.apart(seen.x.row(i), setting.domain);
  };
  Indices given = which(seen.size(), [&](int i) {
    return seen.roles[i] == sampling::kGiven && seen.values[i] > -kInf;
  });
  given = select(given, order_decreasing(select(seen.values, given)));
  given.resize(std::min(length(given), kMostGiven));
  for (const int i : given) {
    if (open(i)) return {i, Origin::kLead};
  }
  if (modes_.empty()) return {};

  // A mode lies up to a nat for each axis below the highest point of its mass.
  const double bar = std::max(best_height() + setting.domain.size(),
                              max_of(select(seen.values, starts_.taken())));
  const int best = which_max(seen.values);
  if (seen.values[best] > bar + kLead + kLeadNoise * modes_.noise() &&
      (given.empty() || setting.effort != Effort::kLocal)) {
    return {best, Origin::kLead};
  }
  if (guesses_.rows().empty()) return {};
  for (const int i : guesses_.ridge_rows()) {
    if (open(i)) return {i, Origin::kRidge};
  }
  const int image = best_image(setting);
  return image < 0 ? Lead() : Lead{image, Origin::kGuess};
}

Indices Search::usable_starts(const Setting& setting) const {
  return Starts::usable(setting.seen,
                        modes_.empty() ? -kInf : best_height() - kNearTop);
}

Indices Search::fresh_starts(const Setting& setting) const {
  const Indices rows = usable_starts(setting);
  return select(
      rows, which(length(rows), [&](int k) { return starts_.fresh(rows[k]); }));
}

void Search::begin(const Lead& start, const Setting& setting) {
  const Domain& domain = setting.domain;
  const Vector x = domain.clamp(setting.seen.x.row(start.row));
  const double value = setting.seen.values[start.row];
  const bool blind = start.origin == Origin::kBlind;
  starts_.take(start.row);
  Ascent ascent;
  ascent.id = n_begun();
  ascent.origin = start.origin;
  ascent.noisy = probe_.noisy();
  if (!probe_.begun()) probe_ = Probe(x, value, setting.seen);
  if (probe_.rough()) {
    const Matrix root = blind || modes_.empty() ? spread_root(x, domain)
                                                : modes_.highest().root;
    ascent.begin_evolution({{x, value, root}, setting.width});
  } else {
    ascent.climb = Climb(x, value, level_, probe_.blur());
    if (start.origin == Origin::kRidge)
      ascent.climb.assume(modes_.highest().root);
  }
  ascents_.push_back(std::move(ascent));
}

// One ascent at a time learns most from the others, but a wide round has room
// for more. One across a valley waits for any tests that are out.
void Search::begin_more(bool valleys_out, const Setting& setting) {
  const int d = setting.domain.size();
  const double wanted = wanted_returns(setting);
  const bool lone =
      setting.effort == Effort::kLocal && starts_.given(setting.seen);
  const int abreast = probe_.done() ? std::max(1, setting.width / (d + 2)) : 1;
  while (length(ascents_) < abreast) {
    Lead start = find_lead(setting);
    if (start.row >= 0) {
      begin(start, setting);
      continue;
    }
    if (lone || guesses_.waiting() || (setting.width == 0 && !improper_.done()))
      return;
    int expected = modes_.returns() + length(ascents_);
    for (const Ascent& ascent : ascents_) expected += ascent.followers;
    const bool across =
        lacks_across(setting) && (n_begun() % 2 == 1 || expected >= wanted);
    if (across ? valleys_out : !ascents_.empty() && expected > wanted) return;
    if (across) valleys_.count_ascent();
    const Vector height = heights(modes_, level_, setting);
    if (across && enabled("valley_starts")) {
      start.row = valleys_.least_explained(fresh_starts(setting), modes_,
                                           height, level_);
    }
    if (start.row < 0)
      start.row = starts_.choose(usable_starts(setting), height);
    if (start.row < 0) return;
    begin(start, setting);
    ascents_.back().across = across;
    if (across && enabled("first_newton_step"))
      ascents_.back().climb.measure_first();
  }
}

}  // namespace radisr::search
