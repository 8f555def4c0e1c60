#include "modes.h"

namespace radisr::search {

namespace {

// A mode that is this much higher than another is no image or part of it.
constexpr double kHigher = 3.0;
// A mode's mass ends this many times the bulk's depth out, in squared sd.
constexpr double kExtent = 4.0;
// An ascent beyond the bulk has reached a mode only if its depth is what the
// mode's normal says, to this factor, and at most so many times the bulk's.
constexpr double kAgreement = 1.4;
constexpr double kFurthest = 5.0;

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
constexpr double kForImages = 4.0;
constexpr double kPerDoubling = 7.0;
// A dead end counts as this share of a return, and an image as this of a hill.
constexpr double kDeadEnd = 0.5;
constexpr double kImage = 0.25;

}  // namespace

const FoundMode& Modes::highest() const {
  Vector values;
  for (const Mode& mode : modes_) values.push_back(mode.value);
  return modes_[which_max(values)];
}

const FoundMode& Modes::heaviest() const {
  Vector masses;
  for (const Mode& mode : modes_) masses.push_back(mode.log_mass());
  return modes_[which_max(masses)];
}

bool Modes::real(const Mode& mode) const {
  return empty() || mode.log_mass() > heaviest().log_mass() - kRealMass;
}

std::vector<Mode> Modes::real_modes() const {
  std::vector<Mode> out;
  for (const Mode& mode : modes_) {
    if (real(mode)) out.push_back(mode);
  }
  return out;
}

Indices Modes::hills() const {
  return which(size(),
               [&](int k) { return !modes_[k].joined && real(modes_[k]); });
}

bool Modes::apart(const Vector& x, const Domain& domain) const {
  return std::none_of(modes_.begin(), modes_.end(), [&](const Mode& mode) {
    return mode.squared_distance(x, domain) <
           kExtent * bulk_depth(domain.size());
  });
}

bool Modes::beside_real(const Mode& mode, const Domain& domain) const {
  return std::any_of(modes_.begin(), modes_.end(), [&](const Mode& other) {
    return real(other) && mode.value < other.value + kHigher &&
           std::min(other.squared_distance(mode.x, domain),
                    mode.squared_distance(other.x, domain)) <
               kExtent * bulk_depth(domain.size());
  });
}

int Modes::reached(const Ascent& ascent, const Level& level,
                   const Domain& domain) const {
  const double bulk = bulk_depth(domain.size());
  Vector x = ascent.position();
  for (int k = 0; k < size(); ++k) {
    const Mode& mode = modes_[k];
    if (level.known()) x[level.axis] = mode.x[level.axis];
    const double depth = mode.value - ascent.height(domain);
    const double normal = 0.5 * mode.squared_distance(x, domain);
    if (depth < -blur() - domain.size()) continue;
    const bool in_bulk =
        normal < bulk + 1.0 &&
        depth < 2.0 * (normal + blur()) + (ascent.evolved ? bulk : 0.0);
    if (in_bulk || (normal < kFurthest * bulk && depth < kAgreement * normal &&
                    normal < kAgreement * depth)) {
      return k;
    }
  }
  return -1;
}

// An image leaves the returns standing, and so does a mode that changes
// nothing.
void Modes::add(Mode mode, const Ascent& ascent, const Domain& domain) {
  FoundMode found{std::move(mode), ascent.id, true, returns_};
  found.joined = beside_real(found, domain);
  if (found.joined || !real(found)) {
    count_end(ascent, found.joined);
  } else {
    found.image =
        ascent.origin == Origin::kGuess && found.value < top() + kHigher;
    if (!found.image) returns_ = dead_ends_ = 0;
    returns_ += ascent.followers;
  }
  if (found.value > top()) noise_ = ascent.survey.noise();
  modes_.push_back(std::move(found));
}

void Modes::add_makeshift(Mode mode) {
  modes_.push_back({std::move(mode)});
  returns_ = 0;
}

void Modes::count_end(const Ascent& ascent, bool returned) {
  (returned ? returns_ : dead_ends_) += ascent.n_blind();
  // One from across a valley began low, and its end is no sign of false peaks.
  if (!returned) all_dead_ends_ += ascent.n_blind() - (ascent.across ? 1 : 0);
}

void Modes::join(const Indices& labels) {
  for (int k = 0; k < length(labels); ++k) {
    modes_[k].joined =
        !which(k, [&](int other) {
           return labels[other] == labels[k] && real(modes_[other]);
         }).empty();
  }
}

// A mode that proves to lie on a known hill was one more return after all.
int Modes::returns() const {
  int total = returns_;
  for (int k = size() - 1; k >= 0; --k) {
    if (modes_[k].image) continue;
    if (!modes_[k].joined) break;
    total += modes_[k].returns_before + 1;
  }
  return total;
}

double Modes::n_hills() const {
  double total = 0.0;
  for (const int k : hills()) total += modes_[k].image ? kImage : 1.0;
  return total;
}

int Modes::n_unrelated() const {
  int total = 0;
  for (const int k : hills()) total += modes_[k].image ? 0 : 1;
  return total;
}

bool Modes::misled() const {
  return std::any_of(modes_.begin(), modes_.end(), [&](const FoundMode& mode) {
    return !mode.image && mode.ascent > 0 && !real(mode);
  });
}

bool Modes::makeshift() const {
  return std::any_of(modes_.begin(), modes_.end(),
                     [](const FoundMode& mode) { return mode.ascent == 0; });
}

double Modes::wanted_returns() const {
  if (n_unrelated() > 1)
    return kSettled + kPerDoubling * std::log2(n_unrelated());
  return kSettled + (n_hills() > 1.0 ? kForImages : 0.0);
}

bool Modes::has_returns(double wanted) const {
  return returns() + kDeadEnd * dead_ends_ >= wanted;
}

bool Modes::credible(double wanted, bool exhausted) const {
  const double least = kCredible + (all_dead_ends_ > kManyDeadEnds ? 1 : 0);
  const double needed =
      std::min(std::max(least, 2.0 * n_hills() - 1.0), wanted);
  return returns() >= needed &&
         (all_dead_ends_ == 0 || returns() >= kWaryReturns || exhausted);
}

}  // namespace radisr::search
