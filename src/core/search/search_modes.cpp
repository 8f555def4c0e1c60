// What the search makes of its climbs: modes, returns to them, and dead ends.
#include "mirrors.h"
#include "search.h"

namespace radisr {

int Search::n_real_modes() const {
  return static_cast<int>(std::count_if(
      modes_.begin(), modes_.end(), [&](const Mode& m) { return real(m); }));
}

int Search::last_real_mode() const {
  int k = length(modes_);
  while (k > 0 && !real(modes_[k - 1])) --k;
  return k;
}

void Search::join_hills(const Indices& labels) {
  for (auto hill = hills_.begin(); hill != hills_.end(); ++hill) {
    hill->joined = std::any_of(hills_.begin(), hill, [&](const Hill& other) {
      return labels[other.mode] == labels[hill->mode] &&
             real(modes_[other.mode]);
    });
  }
}

int Search::returns() const {
  int total = returns_;
  for (auto hill = hills_.rbegin(); hill != hills_.rend(); ++hill) {
    if (hill->guessed) continue;
    if (!hill->joined) break;
    total += hill->returns_before + 1;
  }
  return total;
}

double Search::n_hills() const {
  double total = 0.0;
  for (const Hill& hill : hills_) {
    if (!hill.joined) total += hill.guessed ? 0.5 : 1.0;
  }
  return total;
}

// Among many dead ends, a mode that is found a few times may still not be the
// best.
bool Search::credible() const {
  const double least = false_starts_ < 16 ? 2.0 : 3.0;
  const double needed =
      std::max(least, 2.0 * std::min<double>(n_hills(), n_real_modes()) - 3.0);
  return guesses_.empty() && returns() >= needed;
}

// The more hills there have proved to be, the likelier is one with a small
// basin.
bool Search::settled() const {
  const double hills = std::clamp(n_hills(), 1.0, n_real_modes() + 1.0);
  const double needed = std::max(
      std::min(6.0 * hills + std::min(false_starts_, 6), 30.0), 4.0 * hills);
  return credible() && (returns() >= needed || dead_ends_ >= 120);
}

bool Search::real(const Mode& mode) const {
  return std::all_of(modes_.begin(), modes_.end(), [&](const Mode& other) {
    return mode.log_mass() > other.log_mass() - kRealMass;
  });
}

double Search::best_value() const {
  double best = -kInf;
  for (const Mode& mode : modes_) best = std::max(best, mode.local.value);
  return best;
}

bool Search::explained(const Vector& x, double value, const Mode& mode) const {
  const double depth = mode.local.value - value;
  return std::abs(mode.local.at(x) - value) < 0.01 + 1e-3 * depth;
}

// Whether a climb is as good as at a mode, or is heading straight for it.
bool Search::joins(const Climb& climb, const Mode& mode) const {
  const Quadratic& local = climb.local();
  const int d = length(local.x);
  const double blur = 1.0 + 3.0 * climb.noise();
  const double depth = mode.local.value - local.value;
  const double squared = mode.squared_distance(local.x);
  if (depth < -blur) return false;
  if (squared < 4.0 + d && depth < squared + 2.0 * blur) return true;
  const double ratio = depth / (0.5 * squared);
  if (squared < 12.0 * d && ratio > 0.6 && ratio < 1.6) return true;
  const Vector aim = climb.aim();
  if (aim.empty()) return false;
  if (mode.squared_distance(aim) < 2.0 + d &&
      std::abs(local.at(aim) - mode.local.value) < blur + 0.2 * depth)
    return true;
  // On the contours of a heavy-tailed mode, the slope points at it from afar.
  const Vector slope = multiply(local.gradient, mode.root);
  const double along = -dot(slope, mode.frame().whiten(local.x));
  return d > 2 && along > 0.0 &&
         square(along) > 0.999 * squared * dot(slope, slope) && ratio < 0.6;
}

void Search::record_end(Origin origin, bool returned) {
  if (origin == Origin::kBlind) ++(returned ? returns_ : dead_ends_);
  if (origin == Origin::kGuess) ++idle_guesses_;
}

void Search::record_mode(Mode mode, Origin origin, const Domain& domain) {
  const int d = domain.size();
  const bool beside_real =
      std::any_of(modes_.begin(), modes_.end(), [&](const Mode& other) {
        return real(other) && mode.local.value < other.local.value + 2.0 &&
               std::min(other.squared_distance(mode.local.x),
                        mode.squared_distance(other.local.x)) < 16.0 + 2.0 * d;
      });
  if (beside_real || !real(mode)) {
    record_end(origin, beside_real);
  } else {
    // A guess that finds a twin leaves the evidence standing, but not one that
    // finds something higher.
    const bool twin =
        origin == Origin::kGuess && mode.local.value < best_value() + 3.0;
    hills_.push_back({length(modes_), twin, returns_});
    if (!twin) returns_ = dead_ends_ = 0;
    const std::vector<Mode> others = select(
        modes_, which(length(modes_), [&](int k) { return real(modes_[k]); }));
    if (length(others) < 8) {
      guesses_.append(
          mirror_images(mode, others, domain, std::min(4 * d, 20 + d)));
    }
  }
  if (real(mode)) returns_ += followers_;
  followers_ = 0;
  modes_.push_back(std::move(mode));
}

void Search::record_waypoint(const Ascent& ascent, const Domain& domain) {
  constexpr int kMost = 120;
  if (!ascent.climb().informed()) return;
  const Mode place = ascent.mode(domain);
  const double depth = 7.0 + domain.size();
  waypoints_.erase(std::remove_if(waypoints_.begin(), waypoints_.end(),
                                  [&](const Mode& m) {
                                    return m.local.value <
                                           place.local.value - depth;
                                  }),
                   waypoints_.end());
  const bool wanted =
      std::none_of(waypoints_.begin(), waypoints_.end(), [&](const Mode& m) {
        return m.local.value > place.local.value + depth ||
               (place.squared_distance(m.local.x) < 2.0 &&
                m.local.value > place.local.value - 1.0);
      });
  if (wanted && length(waypoints_) < kMost) waypoints_.push_back(place);
}

// Ends the ascents that have arrived, have met a known mode, or are too low and
// slow ever to matter.
void Search::review(const Domain& domain) {
  const int d = domain.size();
  std::vector<Ascent> going;
  std::vector<Mode> surveyed;
  for (const Ascent& ascent : ascents_) {
    if (ascent.done())
      record_mode(ascent.mode(domain), ascent.origin(), domain);
  }
  double highest = best_value();
  for (const Ascent& ascent : ascents_) {
    highest = std::max(highest, ascent.climb().local().value);
    if (ascent.done() || !ascent.surveying()) continue;
    surveyed.push_back(ascent.mode(domain));
    going.push_back(ascent);
  }
  for (const Ascent& ascent : ascents_) {
    if (ascent.surveying()) continue;
    record_waypoint(ascent, domain);
    const Climb& climb = ascent.climb();
    const auto met = [&](const Mode& mode) { return joins(climb, mode); };
    const auto known = std::find_if(modes_.begin(), modes_.end(), met);
    const double gap = highest - climb.local().value;
    bool hopeless =
        gap > 8.0 + d && (climb.done() || climb.pace() < 0.004 * gap);
    if (hopeless && climb.done() && !modes_.empty()) {
      hopeless = !real(ascent.mode(domain)) || gap > 20.0 + 3.0 * d;
    }
    if (known != modes_.end()) {
      record_end(ascent.origin(), real(*known));
    } else if (std::any_of(surveyed.begin(), surveyed.end(), met)) {
      followers_ += ascent.origin() == Origin::kBlind ? 1 : 0;
    } else if (hopeless) {
      record_end(ascent.origin(), false);
      ++false_starts_;
    } else {
      if (climb.done()) surveyed.push_back(ascent.mode(domain));
      going.push_back(ascent);
    }
  }
  ascents_ = std::move(going);
}

}  // namespace radisr
