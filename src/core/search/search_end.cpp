// What the search makes of its ascents: modes, returns to them, and dead ends.
#include "../ablation.h"
#include "search.h"

namespace radisr::search {

namespace {

// An ascent can still matter if it is within this of the top, and one for each
// axis, or would get there in so many steps at its pace.
constexpr double kContending = 8.0;
constexpr double kHorizon = 40.0;
// No breadth makes up for this many times as much.
constexpr double kBeyondHope = 6.0;
// An ascent may have entered the sampled mass down to this many times the depth
// of a normal's bulk.
constexpr double kSampledDepth = 2.0;
// With a noise of this sd, two values cannot show how fast a density rises.
constexpr double kQuiet = 0.5;
// With no ascent to go by, the best point's mass has this share of each axis as
// its sd.
constexpr double kBlindSpread = 0.25;

}  // namespace

void Search::record_end(const Ascent& ascent, bool returned) {
  modes_.count_end(ascent, returned);
  guesses_.count_end(ascent);
}

// The ascent shares the fate of the one whose trail it has met.
void Search::meet(const Ascent& ascent, int owner) {
  trails_.hand_over(ascent.id, owner);
  for (Ascent& other : ascents_) {
    if (other.id != owner) continue;
    other.followers += ascent.n_blind();
    guesses_.count_end(ascent);
    return;
  }
  record_end(ascent, std::any_of(modes_.all().begin(), modes_.all().end(),
                                 [&](const FoundMode& mode) {
                                   return mode.ascent == owner &&
                                          modes_.real(mode);
                                 }));
}

void Search::record_mode(const Ascent& ascent, const Setting& setting) {
  const Domain& domain = setting.domain;
  Mode mode = ascent.mode(domain);
  mode.x = domain.clamp(mode.x);
  const bool highest = mode.value > modes_.top();
  const bool beside = modes_.beside_real(mode, domain);
  const bool looks_further = wanted_returns(setting) > 0.0;
  if (beside || !modes_.real(mode)) guesses_.count_end(ascent);
  if (looks_further && modes_.real(mode)) {
    if (!beside || modes_.makeshift())
      guesses_.add_images(mode, ascent.climb.level().axis, modes_, setting);
    if (!beside || highest)
      guesses_.add_along_ridge(mode, ascent, modes_, domain);
  }
  if (highest && ascent.climb.level().known()) {
    level_ = ascent.climb.level();
  } else if (highest && level_.known()) {
    const int k = level_.axis;
    level_.slope = cholesky_inverse(mode.root)(k, k) /
                   (level_.rate * square(level_.stretch(mode.x[k], domain)));
  }
  if (highest && !beside && ascent.survey.noise() < kQuiet &&
      enabled("improper_check")) {
    improper_.inspect(mode, domain);
  }
  // The lines are worth testing only if the climb met nothing but parabolas.
  if (quadratic_ == Known::kUntested &&
      (ascent.evolved || !ascent.climb.exact() || !looks_further ||
       !enabled("quadratic_test"))) {
    quadratic_ = Known::kNo;
  }
  trails_.add(mode.x, mode.value, ascent.id, true);
  for (const Mode& cut : mode.cuts) trails_.add(cut.x, cut.value, ascent.id);
  modes_.add(std::move(mode), ascent, domain);
}

// Whether the ascent has arrived, has met a trail or known mass, or is too low
// and slow ever to matter. If so, this records what became of it.
bool Search::ends_here(Ascent& ascent, double highest, const Setting& setting,
                       const Covered& covered) {
  const Domain& domain = setting.domain;
  if (ascent.done()) {
    record_mode(ascent, setting);
    return true;
  }
  if (ascent.measuring() || !probe_.done()) return false;
  if (ascent.goal >= 0 && trails_.owner(ascent.goal) != ascent.id) {
    meet(ascent, trails_.owner(ascent.goal));
    return true;
  }
  // An evolution strategy has no height until its first generation.
  const bool blank = ascent.evolved && ascent.n_steps() == 0;
  const int reached = blank ? -1 : modes_.reached(ascent, level_, domain);
  if (reached >= 0) {
    meet(ascent, modes_[reached].ascent);
    return true;
  }
  const double sampled =
      modes_.top() - kSampledDepth * bulk_depth(domain.size());
  if (!blank && !modes_.empty() && ascent.reached() > sampled &&
      covered(ascent.position(), ascent.reached()) &&
      enabled("sampled_returns")) {
    meet(ascent, modes_.heaviest().ascent);
    return true;
  }
  const double gap = highest - ascent.height(domain);
  const double margin = kContending + domain.size();
  // A low top may be a broad one.
  const bool hopeless =
      gap > margin &&
      (ascent.on_top()
           ? modes_.empty() || gap > kBeyondHope * margin ||
                 !modes_.real(ascent.mode(domain))
           : ascent.stuck() || (ascent.pace(domain) * kHorizon < gap &&
                                enabled("slow_climb_cutoff")));
  if (hopeless) {
    record_end(ascent, false);
  } else if (ascent.stuck()) {
    ascent.unstick(setting.width, domain);
  } else if (ascent.on_top()) {
    ascent.begin_survey(domain);
  }
  return hopeless;
}

void Search::make_do(const Setting& setting) {
  const Domain& domain = setting.domain;
  const Evaluations& seen = setting.seen;
  const int top = which_max(seen.values);
  Mode best{domain.clamp(seen.x.row(top)), seen.values[top], {}};
  Vector sd;
  for (int j = 0; j < domain.size(); ++j) {
    sd.push_back(kBlindSpread * domain.width(j, best.x[j]));
  }
  best.root = Matrix::diagonal(sd);
  double highest = -kInf;
  for (const Ascent& ascent : ascents_) {
    if (ascent.reached() <= highest ||
        (ascent.climbing() && ascent.n_steps() < 0)) {
      continue;
    }
    best = ascent.mode(domain);
    best.value = highest = ascent.reached();
  }
  if (highest < modes_.top() + 1.0) return;
  if (wanted_returns(setting) > 0.0)
    guesses_.add_images(best, level_.axis, modes_, setting);
  modes_.add_makeshift(std::move(best));
  quadratic_ = Known::kNo;
}

}  // namespace radisr::search
