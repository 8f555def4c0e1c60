// What the search makes of its ascents: modes, returns to them, and dead ends.
#include "mirrors.h"
#include "search.h"

namespace radisr::search {

namespace {

// An ascent can still matter if it is within this of the top, and one for each
// axis, or would get there in so many steps at its pace.
constexpr double kContending = 8.0;
constexpr double kHorizon = 40.0;
// No breadth makes up for this many times as much.
constexpr double kBeyondHope = 6.0;
// An image that is this much higher is a new hill and no twin.
constexpr double kTwin = 3.0;
// Images are tried for this many modes, and so many for each.
constexpr int kMostMirrored = 8;
constexpr int kImages = 6;
constexpr int kImagesPerAxis = 2;
// A ridge is thin if the other parameters leave one this share of its variance.
// A nearly linear model is climbed in so many steps for each axis.
constexpr double kThinRidge = 1e-3;
constexpr int kNearlyLinear = 2;
// Steps are looked for until there are this many modes.
constexpr int kMostTouched = 8;
constexpr int kMostShelves = 80;
// With a noise of this sd, two values cannot show how fast a density rises.
constexpr double kQuiet = 0.5;

}  // namespace

// What climbs found among small peaks is no evidence.
void Search::record_kink() {
  if (++n_kinked_ == kRugged) returns_ = dead_ends_ = 0;
}

void Search::record_end(const Ascent& ascent, bool returned) {
  if (rugged() && !ascent.roaming) return;
  const int blind =
      ascent.followers + (ascent.origin == Origin::kBlind ? 1 : 0);
  (returned ? returns_ : dead_ends_) += blind;
  // One from across a valley began low, and its end is no sign of false peaks.
  if (!returned) all_dead_ends_ += blind - (ascent.across ? 1 : 0);
  if (ascent.origin == Origin::kGuess) ++idle_guesses_;
}

// The ascent shares the fate of the one whose trail it has met.
void Search::meet(const Ascent& ascent, int owner) {
  trails_.hand_over(ascent.id, owner);
  for (std::vector<Ascent>* others : {&ascents_, &parked_}) {
    for (Ascent& other : *others) {
      if (other.id != owner) continue;
      other.followers +=
          ascent.followers + (ascent.origin == Origin::kBlind ? 1 : 0);
      if (ascent.origin == Origin::kGuess) ++idle_guesses_;
      return;
    }
  }
  bool returned = false;
  for (int k = 0; k < length(modes_); ++k) {
    returned = returned || (hills_[k].ascent == owner && real(modes_[k]));
  }
  record_end(ascent, returned);
}

// The mode within whose bulk the ascent stands, or -1.
int Search::mode_reached(const Ascent& ascent, const Domain& domain) const {
  const double bulk = sampling::bulk_depth(domain.size());
  const double blur = 1.0 + 3.0 * noise_;
  Vector x = ascent.position();
  for (int k = 0; k < length(modes_); ++k) {
    const Summit& mode = modes_[k];
    if (level_.known()) x[level_.axis] = mode.x[level_.axis];
    const double depth = mode.value - ascent.height(domain);
    const double normal = 0.5 * mode.squared_distance(x, domain);
    if (depth < -blur - domain.size()) continue;
    if (normal < bulk + 1.0 &&
        depth < 2.0 * (normal + blur) + (ascent.swarmed ? bulk : 0.0))
      return k;
    // Further out, its depth must be what the mode's normal says.
    constexpr double kAgreement = 1.4;
    constexpr double kFurthest = 5.0;  // Times the bulk's depth.
    if (normal < kFurthest * bulk && depth < kAgreement * normal &&
        normal < kAgreement * depth) {
      return k;
    }
  }
  return -1;
}

// Whether a mode was made for want of runs, and so may be no true summit.
bool Search::makeshift() const {
  return std::any_of(hills_.begin(), hills_.end(),
                     [](const Hill& hill) { return hill.ascent == 0; });
}

void Search::guess_images(const Summit& mode, int held,
                          const Setting& setting) {
  const Domain& domain = setting.domain;
  const std::vector<Summit> others = select(
      modes_, which(length(modes_), [&](int k) { return real(modes_[k]); }));
  if (length(others) >= kMostMirrored || wanted_returns(setting) == 0.0) return;
  const int factor = setting.effort == Effort::kThorough ? 3 : 1;
  append(guesses_,
         mirror_images(mode, others, domain, held,
                       factor * (kImages + kImagesPerAxis * domain.size())));
}

// A thin ridge means parameters that nearly stand in for each other, and little
// then decides where along it the density peaks. If the model is far from
// linear, it may peak again. A trace has followed a bent ridge already.
void Search::guess_along(const Ascent& ascent, const Summit& mode,
                         const Setting& setting) {
  const Domain& domain = setting.domain;
  if (length(modes_) >= kMostMirrored || wanted_returns(setting) == 0.0) return;
  const bool onward = ascent.origin == Origin::kRidge;
  if (ascent.swarmed || !mode.cuts.empty() ||
      ascent.climb.local().thinness(domain) > kThinRidge ||
      (!onward && ascent.n_steps() <= kNearlyLinear * domain.size())) {
    return;
  }
  for (Vector& x :
       onward
           ? places_beyond(mode, modes_[best_mode()], domain)
           : ridge_places(mode, ascent.climb.local().ridge(domain), domain)) {
    along_.push_back(length(guessed_) + length(guesses_));
    guesses_.push_back(std::move(x));
  }
}

void Search::record_mode(const Ascent& ascent, const Setting& setting) {
  const Domain& domain = setting.domain;
  const int d = domain.size();
  Summit mode = ascent.summit(domain);
  mode.x = domain.clamp(mode.x);
  const double best = modes_.empty() ? -kInf : modes_[best_mode()].value;
  const bool beside_real =
      std::any_of(modes_.begin(), modes_.end(), [&](const Summit& other) {
        return real(other) && mode.value < other.value + kTwin &&
               std::min(other.squared_distance(mode.x, domain),
                        mode.squared_distance(other.x, domain)) <
                   4.0 * sampling::bulk_depth(d);
      });
  // A twin leaves the evidence standing, and so does a mode that changes
  // nothing.
  const bool twin =
      ascent.origin == Origin::kGuess && mode.value < best + kTwin;
  Hill hill{ascent.id, true, returns_, beside_real};
  if (beside_real || !real(mode)) {
    record_end(ascent, beside_real);
  } else {
    hill.twin = twin;
    if (!twin) returns_ = dead_ends_ = 0;
    returns_ += ascent.followers;
  }
  if (real(mode) && (!beside_real || makeshift())) {
    guess_images(mode, ascent.climb.level().axis, setting);
  }
  if (real(mode) && (!beside_real || mode.value > best)) {
    guess_along(ascent, mode, setting);
  }
  if (mode.value > best) {
    if (ascent.climb.level().known()) {
      level_ = ascent.climb.level();
    } else if (level_.known()) {
      const int k = level_.axis;
      level_.slope = cholesky_inverse(mode.root)(k, k) /
                     (level_.rate * square(level_.stretch(mode.x[k], domain)));
    }
    noise_ = ascent.survey.noise();
    if (!beside_real && noise_ < kQuiet) rim_.inspect(mode, domain);
  }
  // The lines are worth testing only if the climb met nothing but parabolas.
  if (quadratic_ == Known::kUntested &&
      (ascent.swarmed || !ascent.climb.exact() ||
       wanted_returns(setting) == 0.0)) {
    quadratic_ = Known::kNo;
  }
  trails_.add(mode.x, mode.value, ascent.id, true);
  for (const Summit& cut : mode.cuts) trails_.add(cut.x, cut.value, ascent.id);
  modes_.push_back(std::move(mode));
  hills_.push_back(hill);
  while (ascent.survey.stepped() && !rugged()) record_kink();
}

void Search::record_shelf(const Summit& shelf, const Domain& domain) {
  const auto outweighs = [&](const Summit& other) {
    return other.log_mass() > shelf.log_mass() + kRealMass;
  };
  const auto repeats = [&](const Summit& other) {
    return other.squared_distance(shelf.x, domain) < domain.size() &&
           std::abs(log_determinant(other.root) - log_determinant(shelf.root)) <
               1.0 + 0.5 * domain.size();
  };
  // Only those that could still matter count towards the limit.
  int n_alive = 0;
  for (const Summit& other : shelves_) {
    if (other.log_mass() > shelf.log_mass() - kRealMass) ++n_alive;
  }
  if (n_alive < kMostShelves &&
      std::none_of(modes_.begin(), modes_.end(), outweighs) &&
      std::none_of(shelves_.begin(), shelves_.end(), repeats)) {
    shelves_.push_back(shelf);
  }
}

// Whether the ascent has arrived, has met a trail, is stuck, or is too low and
// slow ever to matter. If so, this records what became of it.
bool Search::ends_here(Ascent& ascent, double highest, const Setting& setting) {
  const Domain& domain = setting.domain;
  if (ascent.on_kink()) {
    record_kink();
    parked_.push_back(ascent);
    return true;
  }
  if (ascent.done()) {
    record_mode(ascent, setting);
    return true;
  }
  if (ascent.measuring() || !probe_.done()) return false;
  if (ascent.goal >= 0 && trails_.owner(ascent.goal) != ascent.id) {
    meet(ascent, trails_.owner(ascent.goal));
    return true;
  }
  // A roaming swarm passes over many modes on its way.
  const bool wide = ascent.swarmed && !ascent.on_top() &&
                    (ascent.roaming || ascent.n_steps() == 0);
  const int reached = wide ? -1 : mode_reached(ascent, domain);
  if (reached >= 0) {
    meet(ascent, hills_[reached].ascent);
    return true;
  }
  if (ascent.stuck()) {
    parked_.push_back(ascent);
    return true;
  }
  const double gap = highest - ascent.height(domain);
  const double margin = kContending + domain.size();
  bool hopeless = gap > margin && ascent.pace(domain) * kHorizon < gap;
  if (ascent.on_top()) {
    // A low summit may be a broad one.
    hopeless = gap > margin && !real(ascent.summit(domain));
    hopeless = hopeless || (gap > margin && modes_.empty()) ||
               gap > kBeyondHope * margin;
    if (!hopeless) ascent.begin_survey(domain);
    // Steps make many small peaks, so a second peak is the time to look.
    if (!hopeless && !modes_.empty() && length(modes_) < kMostTouched &&
        !rugged() && !ascent.noisy) {
      ascent.survey.look_for_steps(domain);
    }
  }
  if (!hopeless) return false;
  // A swarm can fall off a thin ridge on which its climb stood high.
  if (ascent.swarmed && ascent.climb.n_steps() >= 0 &&
      ascent.climb.height(domain) > highest - kContending) {
    ascent.survey_climb(domain);
    return false;
  }
  record_end(ascent, false);
  return true;
}

void Search::review(const Setting& setting) {
  const double highest = best_height();
  for (int k = 0; k < length(ascents_);) {
    if (ends_here(ascents_[k], highest, setting)) {
      ascents_.erase(ascents_.begin() + k);
    } else {
      ++k;
    }
  }
}

void Search::make_do(const Setting& setting) {
  const Domain& domain = setting.domain;
  const Evaluations& seen = setting.seen;
  const int top = which_max(seen.values);
  // With no ascent to go by, the best point's mass may lie anywhere.
  constexpr double kBlindSpread = 0.25;
  Summit best{domain.clamp(seen.x.row(top)), seen.values[top], {}};
  Vector sd;
  for (int j = 0; j < domain.size(); ++j) {
    sd.push_back(kBlindSpread * domain.width(j, best.x[j]));
  }
  best.root = Matrix::diagonal(sd);
  double highest = -kInf;
  for (const std::vector<Ascent>* all : {&ascents_, &parked_}) {
    for (const Ascent& ascent : *all) {
      if (ascent.reached() <= highest ||
          (ascent.climbing() && ascent.n_steps() < 0)) {
        continue;
      }
      best = ascent.summit(domain);
      best.value = highest = ascent.reached();
    }
  }
  if (!modes_.empty() && highest < modes_[best_mode()].value + 1.0) return;
  guess_images(best, level_.axis, setting);
  modes_.push_back(best);
  hills_.push_back({0, false, 0, false});
  returns_ = 0;
  quadratic_ = Known::kNo;
}

}  // namespace radisr::search
