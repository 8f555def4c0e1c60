// Where the search's ascents start.
#include "mirrors.h"
#include "search.h"
#include "starts.h"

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
// One is slow after this many steps for each axis, and two axes more.
constexpr int kSlowPerAxis = 5;
// A stuck climb waits for this many other ascents, which may pass it smoothly.
constexpr int kPatience = 3;
// On a rugged density, one swarm in so many is this many times its usual size.
// It then feels only the hill on which the small peaks stand, but always takes
// the broadest, where small swarms take each hill in turn.
constexpr int kCrowdEvery = 4;
constexpr int kCrowd = 3;

}  // namespace

// Each evaluation's value at its own best noise level, as far as that can be
// told from the best mode's.
Vector Search::heights(const Setting& setting) const {
  Vector out = setting.seen.values;
  if (!level_.known() || modes_.empty()) return out;
  const Summit& mode = modes_[best_mode()];
  const Domain& domain = setting.domain;
  const double settled = level_.settled_misfit();
  const double t = level_.log_level(mode.x[level_.axis], domain);
  for (int i = 0; i < length(out); ++i) {
    const double change =
        level_.log_level(setting.seen.x(i, level_.axis), domain) - t;
    const double misfit = settled + mode.value - out[i] + level_.slope * change;
    // A smaller misfit is lost in the error of the form.
    if (misfit < settled || !std::isfinite(misfit)) continue;
    out[i] = std::min(mode.value,
                      mode.value - settled * (std::log(misfit / settled) -
                                              level_.rate * change));
  }
  return out;
}

bool Search::fresh(int i) const {
  return std::find(tried_.begin(), tried_.end(), i) == tried_.end();
}

// A point that must be climbed from, or -1: one of the user's, one well above
// every mode, one along a ridge, or an image that came out better than any
// blind start.
int Search::find_lead(const Setting& setting, Origin& origin) const {
  const Evaluations& seen = setting.seen;
  const Domain& domain = setting.domain;
  const int d = domain.size();
  const auto apart = [&](int i) {
    const Vector x = seen.x.row(i);
    return std::none_of(modes_.begin(), modes_.end(), [&](const Summit& mode) {
      return mode.squared_distance(x, domain) < 4.0 * sampling::bulk_depth(d);
    });
  };
  origin = Origin::kLead;
  Indices given = which(seen.size(), [&](int i) {
    return seen.roles[i] == sampling::kGiven && seen.values[i] > -kInf;
  });
  given = select(given, order_decreasing(select(seen.values, given)));
  given.resize(std::min(length(given), kMostGiven));
  for (const int i : given) {
    if (fresh(i) && apart(i)) return i;
  }
  if (modes_.empty()) return -1;

  const double highest = best_height();
  const int best = which_max(seen.values);
  // A summit lies up to a nat for each axis below the highest point of its
  // mass.
  double bar = highest + d;
  for (const int i : tried_) bar = std::max(bar, seen.values[i]);
  if (seen.values[best] > bar + kLead + kLeadNoise * noise_ &&
      (given.empty() || setting.effort != Effort::kLocal)) {
    return best;
  }
  if (guessed_.empty() || rugged()) return -1;
  origin = Origin::kRidge;
  for (const int k : along_) {
    const int i = k < length(guessed_) ? guessed_[k] : seen.size();
    if (i < seen.size() && seen.values[i] > -kInf && fresh(i) && apart(i)) {
      return i;
    }
  }
  origin = Origin::kGuess;
  const Vector height = heights(setting);
  bar = highest - kNearTop - kLeadNoise * noise_;
  if (idle_guesses_ < kIdleGuesses) {
    const Vector blind = select(height, which(seen.size(), [&](int i) {
                                  return seen.roles[i] == sampling::kStart;
                                }));
    if (!blind.empty())
      bar = std::min(
          bar, blind[order_decreasing(blind)[length(blind) / kBestBlind]]);
  }
  if (setting.effort == Effort::kLocal) bar = highest + kLead;
  int lead = -1;
  for (const int i : guessed_) {
    if (i < seen.size() && height[i] > bar && fresh(i) && apart(i)) {
      lead = i;
      bar = height[i];
    }
  }
  return lead;
}

// A low value that several starts share exactly has no slope to follow, and
// tells no more than a point outside the support.
double Search::floor(const Setting& setting) const {
  const Evaluations& seen = setting.seen;
  const Vector values = select(seen.values, which(seen.size(), [&](int i) {
                                 return seen.roles[i] == sampling::kStart &&
                                        seen.values[i] > -kInf;
                               }));
  if (modes_.empty() || values.empty()) return -kInf;
  const double lowest = *std::min_element(values.begin(), values.end());
  const bool shared = std::count(values.begin(), values.end(), lowest) > 2;
  return shared && lowest < best_height() - kNearTop ? lowest : -kInf;
}

// The points of the spread that could be climbed from.
Indices Search::starts(const Setting& setting) const {
  const Evaluations& seen = setting.seen;
  const double least = floor(setting);
  return which(seen.size(), [&](int i) {
    return seen.roles[i] == sampling::kStart && seen.values[i] > least;
  });
}

Indices Search::open_starts(const Setting& setting) const {
  const Indices rows = starts(setting);
  return select(rows,
                which(length(rows), [&](int k) { return fresh(rows[k]); }));
}

Request Search::test_valleys(int first, const Setting& setting) {
  const Indices tops = which(length(modes_), [&](int k) {
    return real(modes_[k]) && !hills_[k].joined;
  });
  Indices rows = open_starts(setting);
  rows.resize(std::min(length(rows), wanted_starts(2 * n_across_)));
  return valleys_.ask(rows, tops, modes_, setting.seen, first, level_,
                      setting.domain);
}

int Search::best_start(const Setting& setting) const {
  const Evaluations& seen = setting.seen;
  const Indices rows = starts(setting);
  const Vector height = select(heights(setting), rows);
  if (n_begun_ == 0) return rows.empty() ? -1 : rows[which_max(height)];
  std::vector<bool> open;
  for (const int i : rows) open.push_back(fresh(i));
  Matrix taken = seen.x.select(tried_);
  for (const Summit& mode : modes_) {
    taken.append(Matrix(1, length(mode.x), mode.x));
  }
  const int chosen = choose_start(seen.x.select(rows), height, open, taken,
                                  setting.domain, level_.axis);
  return chosen < 0 ? -1 : rows[chosen];
}

void Search::begin(int start, Origin origin, const Setting& setting) {
  const Vector x = setting.domain.clamp(setting.seen.x.row(start));
  const double value = setting.seen.values[start];
  tried_.push_back(start);
  Ascent ascent;
  ascent.id = ++n_begun_;
  ascent.origin = origin;
  ascent.noisy = probe_.noisy();
  if (!probe_.begun()) probe_ = Probe(x, value, setting.seen);
  if (rugged() && origin == Origin::kBlind) {
    ascent.roaming = true;
    const int crowd = n_roamed_++ % kCrowdEvery == 1 ? kCrowd : 1;
    ascent.begin_swarm(
        Swarm::roaming(x, value, crowd, setting.width, setting.domain));
  } else if (probe_.rough() || rugged()) {
    const bool near = origin != Origin::kBlind && !modes_.empty();
    ascent.begin_swarm(
        {{x, value,
          near ? modes_[best_mode()].root : spread_root(x, setting.domain)},
         setting.width});
  } else {
    ascent.climb = Climb(x, value, level_, probe_.blur());
    if (origin == Origin::kRidge) ascent.climb.assume(modes_[best_mode()].root);
    for (const Summit& mode : modes_) {
      if (origin != Origin::kGuess || value < mode.value - kNearTop) continue;
      const Matrix root = mirrored_root(mode, x, setting.domain);
      if (root.rows() > 0) ascent.climb.assume(root);
    }
  }
  ascents_.push_back(std::move(ascent));
}

// A swarm takes over the highest stuck climb, if nothing smooth has passed it.
bool Search::resume_parked(const Setting& setting) {
  const Domain& domain = setting.domain;
  const int d = domain.size();
  if (parked_.empty()) return false;
  Vector height;
  for (const Ascent& ascent : parked_) height.push_back(ascent.height(domain));
  const int k = which_max(height);
  const bool patient = parked_[k].climbing() && n_begun_ < kPatience &&
                       modes_.empty() && parked_[k].origin == Origin::kBlind;
  const bool swarming = std::any_of(ascents_.begin(), ascents_.end(),
                                    [](const Ascent& a) { return a.swarmed; });
  if (patient || swarming) return false;
  Ascent ascent = parked_[k];
  ascent.n_asked = 0;  // A wide round may have no room for it.
  parked_.erase(parked_.begin() + k);
  const int reached = mode_reached(ascent, domain);
  if (reached >= 0) {
    meet(ascent, hills_[reached].ascent);
    return true;
  }
  if (height[k] < best_height() - kNearTop - d) {
    record_end(ascent, false);
    return true;
  }
  // Its own curvature is that of the kink, and far too narrow.
  Summit start = ascent.summit(domain);
  Matrix covariance = multiply_transposed(start.root, start.root);
  const Matrix wide = spread_root(start.x, domain);
  constexpr double kOfSpread = 0.03;
  for (int j = 0; j < d; ++j) {
    covariance(j, j) += square(kOfSpread * wide(j, j));
    const double excess =
        std::sqrt(std::max(covariance(j, j) / square(wide(j, j)), 1.0));
    for (int i = 0; i < d; ++i) {
      covariance(i, j) /= excess;
      covariance(j, i) /= excess;
    }
  }
  start.root = safe_root(covariance);
  ascent.begin_swarm({start, setting.width});
  ascents_.push_back(std::move(ascent));
  return true;
}

// One ascent at a time learns most from the others. A second keeps a slow one
// honest, if the budget could bring it as far, and a wide round has room for
// more. One across a valley waits for any tests that are out.
void Search::begin_more(bool valleys_out, const Setting& setting) {
  const int d = setting.domain.size();
  const auto slow = [&](const Ascent& a) {
    return a.n_steps() > kSlowPerAxis * (d + 2) ||
           (a.swarmed && !probe_.rough());
  };
  const bool lone = setting.effort == Effort::kLocal && !tried_.empty() &&
                    setting.seen.roles[tried_[0]] == sampling::kGiven;
  int abreast = std::max(1, setting.width / (d + 2));
  if (length(ascents_) == 1 && slow(ascents_[0]) &&
      setting.left > setting.seen.size() &&
      ascents_[0].followers < wanted_returns(setting)) {
    abreast = std::max(abreast, 2);
  }
  if (!probe_.done() || rugged()) abreast = 1;
  while (resume_parked(setting)) {
  }
  while (length(ascents_) < abreast) {
    Origin origin = Origin::kBlind;
    int start = find_lead(setting, origin);
    bool across = false;
    if (start < 0) {
      int expected = returns() + length(ascents_);
      for (const Ascent& ascent : ascents_) expected += ascent.followers;
      const bool busy =
          !guesses_.empty() || (setting.width == 0 && !rim_.done());
      if (lone || busy) return;
      origin = Origin::kBlind;
      across = lacks_across(setting) &&
               (n_begun_ % 2 == 1 || expected >= wanted_returns(setting));
      if (across) {
        if (valleys_out) return;
        start = valleys_.least_explained(open_starts(setting), modes_,
                                         heights(setting), level_);
        ++n_across_;
      } else if (!ascents_.empty() && expected > wanted_returns(setting)) {
        return;
      }
      if (start < 0) start = best_start(setting);
    }
    if (start < 0) return;
    begin(start, origin, setting);
    ascents_.back().across = across;
    if (across) ascents_.back().climb.measure_first();
  }
}

}  // namespace radisr::search
