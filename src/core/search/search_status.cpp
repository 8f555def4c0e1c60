// How far the search has come: what is urgent, and when it may be believed.
#include "search.h"

namespace radisr::search {

namespace {

// Returns that make a search credible, and one more after this many dead ends:
// among many false peaks, one that is found twice may still not be the best.
constexpr int kCredible = 2;
constexpr int kManyDeadEnds = 12;
// Once a climb has ended on a false peak, it takes this many, or the whole
// search.
constexpr int kWaryReturns = 6;
// Returns that settle it on one hill; and more with mirror images, or for each
// doubling of the unrelated hills, since a density with two may have a third.
constexpr double kSettled = 5.0;
constexpr double kForTwins = 4.0;
constexpr double kPerDoubling = 7.0;
// This share of them begin across a valley.
constexpr double kAcross = 0.5;
// A roaming swarm costs as much as ten climbs.
constexpr double kSettledIfRugged = 4.0;
constexpr double kThorough = 6.0;  // Times as many.
// A dead end counts as this share of a return.
constexpr double kDeadEnd = 0.5;
// A climb is not yet near its top while so many steps gain this much each.
constexpr int kRisingSteps = 2;
constexpr double kRising = 0.7;

}  // namespace

bool Search::real(const Summit& mode) const {
  return std::all_of(modes_.begin(), modes_.end(), [&](const Summit& other) {
    return mode.log_mass() > other.log_mass() - kRealMass;
  });
}

int Search::best_mode() const {
  Vector values;
  for (const Summit& mode : modes_) values.push_back(mode.value);
  return which_max(values);
}

double Search::best_height() const {
  double best = modes_.empty() ? -kInf : modes_[best_mode()].value;
  for (const Ascent& ascent : ascents_) {
    best = std::max(best, ascent.reached());
  }
  return best;
}

void Search::join_hills(const Indices& labels) {
  for (int k = 0; k < length(labels); ++k) {
    hills_[k].joined = false;
    for (int other = 0; other < k; ++other) {
      if (labels[other] == labels[k] && real(modes_[other]))
        hills_[k].joined = true;
    }
  }
}

int Search::returns() const {
  int total = returns_;
  if (rugged()) return total;
  for (int k = length(hills_) - 1; k >= 0; --k) {
    if (hills_[k].twin) continue;
    if (!hills_[k].joined) break;
    total += hills_[k].returns_before + 1;
  }
  return total;
}

// Separate hills of real mass. A twin is no sign of yet more.
double Search::n_hills() const {
  constexpr double kTwinCounts = 0.25;
  double total = 0.0;
  for (int k = 0; k < length(hills_); ++k) {
    if (hills_[k].joined || !real(modes_[k])) continue;
    total += hills_[k].twin ? kTwinCounts : 1.0;
  }
  return total;
}

// Those that were not guessed from another.
int Search::n_found() const {
  return length(which(length(hills_), [&](int k) {
    return !hills_[k].joined && !hills_[k].twin && real(modes_[k]);
  }));
}

// Whether a mode that was once the best has turned out to hold no real mass.
bool Search::misled() const {
  return !which(length(hills_), [&](int k) {
            return !hills_[k].twin && hills_[k].ascent > 0 && !real(modes_[k]);
          }).empty();
}

// Work that the sampling should wait for.
bool Search::urgent(const Setting& setting) const {
  if (modes_.empty()) return true;
  const Domain& domain = setting.domain;
  const double bar = modes_[best_mode()].value - kRealMass;
  const auto promising = [&](const Ascent& ascent) {
    return ascent.height(domain) > bar;
  };
  Origin origin = Origin::kLead;
  return quadratic_ == Known::kUntested || !guesses_.empty() || !rim_.done() ||
         std::any_of(ascents_.begin(), ascents_.end(), promising) ||
         std::any_of(parked_.begin(), parked_.end(), promising) ||
         find_lead(setting, origin) >= 0;
}

double Search::wanted_returns(const Setting& setting) const {
  if (setting.effort == Effort::kLocal) {
    const bool given =
        !tried_.empty() && setting.seen.roles[tried_[0]] == sampling::kGiven;
    return given ? 0.0 : 1.0;
  }
  double wanted = kSettled + (n_hills() > 1.0 ? kForTwins : 0.0);
  if (n_found() > 1) wanted = kSettled + kPerDoubling * std::log2(n_found());
  if (rugged()) wanted = kSettledIfRugged;
  return wanted * (setting.effort == Effort::kThorough ? kThorough : 1.0);
}

// Whether the next blind ascent should begin across a valley. A quadratic has
// none, and a rugged density has them everywhere.
bool Search::lacks_across(const Setting& setting) const {
  if (modes_.empty() || setting.effort == Effort::kLocal || rugged() ||
      quadratic_ == Known::kYes) {
    return false;
  }
  // A search that goes on long after it is settled keeps to that share.
  const double wanted = wanted_returns(setting);
  return n_across_ < kAcross * std::max(wanted, returns() - wanted);
}

// Whether it knows of a high place that is not yet a mode: a lead, an ascent
// from one, or a summit that is still being measured.
bool Search::has_unrecorded(const Setting& setting) const {
  const double bar = modes_[best_mode()].value - kRealMass;
  const auto unrecorded = [&](const Ascent& ascent) {
    return (ascent.origin != Origin::kBlind || ascent.measuring()) &&
           ascent.height(setting.domain) > bar;
  };
  Origin origin = Origin::kLead;
  const int lead = find_lead(setting, origin);
  return (lead >= 0 && setting.seen.values[lead] > bar) ||
         std::any_of(ascents_.begin(), ascents_.end(), unrecorded) ||
         std::any_of(parked_.begin(), parked_.end(), unrecorded);
}

bool Search::credible(const Setting& setting) const {
  const double least = kCredible + (all_dead_ends_ > kManyDeadEnds ? 1 : 0);
  const double needed =
      std::min(std::max(least, 2.0 * n_hills() - 1.0), wanted_returns(setting));
  if (modes_.empty() || has_unrecorded(setting)) return false;
  const bool guessed =
      guesses_.empty() || (hills_.back().joined && !makeshift());
  const bool sure =
      all_dead_ends_ == 0 || returns() >= kWaryReturns || exhausted(setting);
  return guessed && sure && returns() >= needed;
}

// Whether it has all the returns that it wants, and nothing left to follow up.
bool Search::exhausted(const Setting& setting) const {
  const bool led = std::any_of(
      ascents_.begin(), ascents_.end(),
      [](const Ascent& a) { return a.origin != Origin::kBlind || a.across; });
  return !led && !urgent(setting) && !lacks_across(setting) &&
         returns() + kDeadEnd * dead_ends_ >= wanted_returns(setting);
}

Record Search::status(const Setting& setting) const {
  const bool unfinished =
      modes_.empty() ||
      std::any_of(ascents_.begin(), ascents_.end(), [&](const Ascent& ascent) {
        return ascent.reached() >
                   modes_[best_mode()].value + 1.0 + 3.0 * noise_ &&
               mode_reached(ascent, setting.domain) < 0;
      });
  const bool rising =
      std::any_of(ascents_.begin(), ascents_.end(), [&](const Ascent& ascent) {
        return ascent.climbing() && ascent.reached() >= best_height() &&
               ascent.climb.pace(kRisingSteps) > kRising;
      });
  int last_real = length(modes_);
  while (last_real > 0 && !real(modes_[last_real - 1])) --last_real;
  return Record()
      .set("urgent", urgent(setting))
      .set("unfinished", unfinished)
      .set("unrecorded", !modes_.empty() && has_unrecorded(setting))
      .set("rising", rising)
      .set("credible", credible(setting))
      .set("settled", credible(setting) && exhausted(setting))
      .set("n_modes", length(modes_))
      .set("last_real_mode", last_real)
      .set("n_hills", n_hills())
      .set("returns", returns())
      .set("dead_ends", all_dead_ends_)
      .set("improper", rim_.improper())
      .set("noise", noise_);
}

}  // namespace radisr::search
