// How far the search has come: what is urgent, and when it may be believed.
#include "../ablation.h"
#include "search.h"

namespace radisr::search {

namespace {

// A thorough search wants this many times the returns.
constexpr double kThorough = 6.0;
// This share of them begin across a valley.
constexpr double kAcross = 0.5;
// A climb is not yet near its top while so many steps gain this much each.
constexpr int kRisingSteps = 2;
constexpr double kRising = 0.7;

template <typename Test>
bool any(const std::vector<Ascent>& ascents, Test test) {
  return std::any_of(ascents.begin(), ascents.end(), test);
}

}  // namespace

double Search::best_height() const {
  double best = modes_.top();
  for (const Ascent& ascent : ascents_) best = std::max(best, ascent.reached());
  return best;
}

double Search::wanted_returns(const Setting& setting) const {
  if (setting.effort == Effort::kLocal)
    return starts_.given(setting.seen) ? 0.0 : 1.0;
  return modes_.wanted_returns() *
         (setting.effort == Effort::kThorough ? kThorough : 1.0);
}

// Whether the next blind ascent should begin across a valley. A quadratic has
// none.
bool Search::lacks_across(const Setting& setting) const {
  if (modes_.empty() || setting.effort == Effort::kLocal ||
      quadratic_ == Known::kYes) {
    return false;
  }
  // A search that goes on long after it is settled keeps to that share.
  const double wanted = wanted_returns(setting);
  return valleys_.n_ascents() <
         kAcross * std::max(wanted, modes_.returns() - wanted);
}

// Whether the single runs that a new mode calls for are still to be made.
bool Search::following_up() const {
  return quadratic_ == Known::kUntested || guesses_.waiting() ||
         !improper_.done();
}

// Work that could change the modes soon. A place that a mode suggests may lie
// beside a thin ridge, so its own height says nothing.
bool Search::urgent(const Setting& setting) const {
  const auto promising = [&](const Ascent& ascent) {
    return ascent.height(setting.domain) > modes_.top() - Modes::kRealMass ||
           (ascent.origin != Origin::kBlind && enabled("guesses_first"));
  };
  return modes_.empty() || following_up() || any(ascents_, promising) ||
         find_lead(setting).row >= 0;
}

// Whether it knows of a high place that is not yet a mode: a lead, an ascent
// from one, or a top that is still being measured.
bool Search::has_unrecorded(const Setting& setting) const {
  if (modes_.empty()) return false;
  const double bar = modes_.top() - Modes::kRealMass;
  const auto unrecorded = [&](const Ascent& ascent) {
    return (ascent.origin != Origin::kBlind || ascent.measuring()) &&
           ascent.height(setting.domain) > bar;
  };
  const int lead = find_lead(setting).row;
  return (lead >= 0 && setting.seen.values[lead] > bar) ||
         any(ascents_, unrecorded);
}

// Whether it has all the returns that it wants, and nothing left to follow up.
bool Search::exhausted(const Setting& setting) const {
  const auto led = [](const Ascent& ascent) {
    return ascent.origin != Origin::kBlind || ascent.across;
  };
  return !any(ascents_, led) && !urgent(setting) && !lacks_across(setting) &&
         modes_.has_returns(wanted_returns(setting));
}

bool Search::credible(const Setting& setting) const {
  if (modes_.empty() || has_unrecorded(setting)) return false;
  const bool guessed = !guesses_.waiting() ||
                       (modes_.all().back().joined && !modes_.makeshift());
  return guessed &&
         modes_.credible(wanted_returns(setting), exhausted(setting));
}

Record Search::status(const Setting& setting) const {
  const auto above_modes = [&](const Ascent& ascent) {
    return ascent.reached() > modes_.top() + modes_.blur() &&
           modes_.reached(ascent, level_, setting.domain) < 0;
  };
  const auto rising = [&](const Ascent& ascent) {
    return ascent.climbing() && ascent.reached() >= best_height() &&
           ascent.climb.pace(kRisingSteps) > kRising;
  };
  int last_real = modes_.size();
  while (last_real > 0 && !modes_.real(modes_[last_real - 1])) --last_real;
  const bool believed = credible(setting);
  return Record()
      .set("urgent", urgent(setting))
      .set("following_up", following_up())
      .set("unfinished", modes_.empty() || any(ascents_, above_modes))
      .set("unrecorded", has_unrecorded(setting))
      .set("rising", any(ascents_, rising))
      .set("credible", believed)
      .set("settled", believed && exhausted(setting))
      .set("n_modes", modes_.size())
      .set("last_real_mode", last_real)
      .set("n_hills", modes_.n_hills())
      .set("returns", modes_.returns())
      .set("dead_ends", modes_.dead_ends())
      .set("improper", improper_.axes())
      .set("noise", modes_.noise());
}

}  // namespace radisr::search
