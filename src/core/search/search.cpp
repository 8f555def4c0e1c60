// What the search asks for next.
#include "search.h"

#include "starts.h"

namespace radisr::search {

namespace {

// The first spread has this many points and so many for each axis.
constexpr int kFirstSpread = 8;
constexpr int kSpreadPerAxis = 4;
// Later ascents choose among this many, which all miss a hill that is the
// highest on 15% of the domain one time in 180, or so many for each ascent.
constexpr int kLeastStarts = 32;
constexpr int kStartsPerAscent = 6;
// The first is at most one in this many of a short budget.
constexpr int kBudgetPerStart = 12;
// Lines from the mode to so many starts must all be exact parabolas, to this
// share of their depth, for the density to count as quadratic.
constexpr int kLines = 8;
constexpr double kExact = 2e-3;
// They lie at one noise level, so this many of their ends are run at another.
// All but one must show the factor that the level should give, to this share of
// its log.
constexpr int kLevelTests = 4;
constexpr double kLevelMiss = 0.35;
// A climb makes this many steps before it may meet a trail.
constexpr int kStepsAlone = 3;
// Once a false peak has misled the search, or a ridge may have several, low
// trails say little of where a climb would end. It then makes this many for
// each axis.
constexpr int kWaryStepsPerAxis = 2;
// The spread grows faster after this many dead ends.
constexpr int kManyDeadEnds = 6;
// Where the spread shows nothing to climb, this many of its points for each
// axis, and two axes more, count as a return. They cost about three climbs.
constexpr int kBlankPerAxis = 30;

enum Part : std::uint8_t {
  kValleys,
  kProbe,
  kGuesses,
  kLineTests,
  kRim,
  kParts
};

}  // namespace

// Once the noise level is known, points share it, so that their values compare.
Request Search::spread(int n, const Setting& setting) {
  Request request;
  for (Vector& x : spread_points(n_spread_, n, setting.prior_draws,
                                 setting.domain, setting.seed)) {
    if (level_.known() && !modes_.empty()) {
      x[level_.axis] = modes_[best_mode()].x[level_.axis];
    }
    request.add(std::move(x), sampling::kStart);
  }
  n_spread_ += n;
  return request;
}

// For so many ascents.
int Search::wanted_starts(int n) {
  return std::max(kLeastStarts, kStartsPerAscent * n);
}

// Pairs of points on lines from the one mode to far places.
Request Search::line_tests(const Setting& setting) {
  const Summit& mode = modes_[0];
  Request request = spread(kLines, setting);
  for (int k = 0; k < kLines; ++k) {
    const Vector gap = setting.domain.gap(mode.x, request.points[k]);
    request.add(add_scaled(mode.x, 0.5, gap), sampling::kStep);
    request.add(add_scaled(mode.x, 0.25, gap), sampling::kStep);
  }
  for (int k = 0; k < kLevelTests && level_.known(); ++k) {
    Vector x = request.points[k];
    x[level_.axis] = far_along(level_.axis, x, setting.domain);
    request.add(std::move(x), sampling::kStep);
  }
  return request;
}

// A model that is linear in all parameters but one is quadratic wherever that
// one is held, whether or not it is a noise level.
bool Search::level_holds(const Vector& values, const Domain& domain) const {
  const Summit& mode = modes_[0];
  const double other = far_along(level_.axis, mode.x, domain);
  const double change = level_.log_level(other, domain) -
                        level_.log_level(mode.x[level_.axis], domain);
  const double top = mode.value + level_.slope * change -
                     level_.settled_misfit() * std::expm1(level_.rate * change);
  const Indices right = which(kLevelTests, [&](int k) {
    const double factor =
        (top - values[3 * kLines + k]) / (mode.value - values[k]);
    return level_.miss(mode.x[level_.axis], other, factor, domain) < kLevelMiss;
  });
  return length(right) >= kLevelTests - 1;
}

// A quadratic has no other mode. No other hill shows at any of these places.
void Search::read_lines(const Vector& values, const Setting& setting) {
  quadratic_ = Known::kYes;
  const double top = modes_[0].value;
  for (int k = 0; k < kLines; ++k) {
    const double end = top - values[k];
    const double half = top - values[kLines + 2 * k];
    const double quarter = top - values[kLines + 2 * k + 1];
    if (!(std::abs(end - 6.0 * half + 8.0 * quarter) <
          kExact * std::abs(end))) {
      quadratic_ = Known::kNo;
    }
  }
  if (quadratic_ == Known::kYes && level_.known() &&
      !level_holds(values, setting.domain)) {
    level_ = Level();
    quadratic_ = Known::kNo;
  }
  if (quadratic_ == Known::kNo) return;
  guesses_.clear();
  along_.clear();
  // The lines share one level, and a prior at odds with the data makes a mode
  // at another. That is left to one more climb.
  returns_ +=
      level_.known()
          ? static_cast<int>(std::max(wanted_returns(setting) - 1.0, 1.0))
          : kLines;
}

// The ascent's points, and then any test of the way to a trail.
Request Search::step(Ascent& ascent, int width, const Setting& setting,
                     Rng& rng) {
  const Domain& domain = setting.domain;
  int alone = kStepsAlone *
              (setting.effort == Effort::kThorough || n_found() > 1 ? 2 : 1);
  if (misled() || !along_.empty()) {
    alone = std::max(alone, kWaryStepsPerAxis * domain.size());
  }
  ascent.goal = -1;
  if (ascent.climbing() && ascent.climb.poised() && ascent.n_steps() >= alone) {
    ascent.goal = trails_.goal_for(ascent.climb, ascent.id,
                                   ascent.n_tests % 2 == 1, domain);
  }
  if (ascent.stage == Ascent::Stage::kSwarm && !ascent.roaming &&
      (ascent.n_steps() >= alone || !probe_.rough())) {
    ascent.goal = trails_.above(ascent.swarm.summit(), ascent.id, domain);
  }
  Request request = ascent.ask(width - (ascent.goal >= 0 ? 1 : 0), domain, rng);
  ascent.n_asked = request.size();
  if (ascent.goal >= 0) {
    const Summit test =
        ascent.climbing()
            ? trails_.halfway(ascent.climb, ascent.goal, domain)
            : trails_.halfway(ascent.swarm.summit(), ascent.goal, domain);
    request.add(test.x, sampling::kStep);
    ascent.halfway = test.value;
    ++ascent.n_tests;
  }
  return request;
}

Request Search::ask(const Setting& setting) {
  const Evaluations& seen = setting.seen;
  const Domain& domain = setting.domain;
  const int d = domain.size();
  Rng rng(~setting.seed, ++n_rounds_);
  layout_.assign(kParts, 0);
  for (Ascent& ascent : ascents_) ascent.n_asked = 0;
  const int first = kFirstSpread + kSpreadPerAxis * d;
  const bool supported = seen.size() > 0 && max_of(seen.values) > -kInf;
  Origin unused = Origin::kLead;
  const bool led = supported && setting.effort == Effort::kLocal &&
                   (n_begun_ > 0 || find_lead(setting, unused) >= 0);
  if (!supported || (n_spread_ == 0 && !led)) {
    int n = std::max(std::min(first, setting.left / kBudgetPerStart + 1),
                     n_spread_ / 4);
    if (setting.width > 0) n = setting.width * std::max(n / setting.width, 1);
    return spread(n, setting);
  }

  Request request;
  const auto add = [&](Part part, const Request& more) {
    layout_[part] = more.size();
    request.add(more);
  };
  const bool testing = quadratic_ == Known::kUntested && !modes_.empty();
  // Valleys wait for the places that are known to be high.
  const bool across = lacks_across(setting) && !testing && guesses_.empty() &&
                      (setting.width > 0 || !has_unrecorded(setting));
  if (across) add(kValleys, test_valleys(seen.size(), setting));
  if (!testing) begin_more(request.size() > 0, setting);
  if (!probe_.done() && probe_.begun()) {
    add(kProbe, probe_.ask(domain));
  } else if (testing) {
    add(kLineTests, line_tests(setting));
  } else {
    Request images;
    for (Vector& x : std::exchange(guesses_, {})) {
      guessed_.push_back(seen.size() + images.size());
      images.add(std::move(x), sampling::kStep);
    }
    add(kGuesses, images);
  }
  add(kRim, rim_.ask(domain));

  // The highest ascent goes first, and the others as far as the round has room.
  Vector height;
  for (const Ascent& ascent : ascents_) height.push_back(ascent.height(domain));
  ascents_ = select(ascents_, order_decreasing(height));
  for (int k = 0; k < length(ascents_) && probe_.done(); ++k) {
    const int room = setting.width - request.size();
    Ascent trial = ascents_[k];
    const Request part = step(
        trial, k == 0 ? room : room / (length(ascents_) - k + 1), setting, rng);
    const bool crowded = setting.width > 0 && k > 0 && length(ascents_) > 2;
    if (crowded && room >= 0 && part.size() > room) continue;
    ascents_[k] = std::move(trial);
    request.add(part);
  }

  int more = 0;
  if (setting.width > 0 && setting.afford && !(led && n_spread_ == 0)) {
    more = (setting.width - request.size() % setting.width) % setting.width;
  }
  if (more == 0 && n_spread_ > 0 && setting.width < 2 * d &&
      (across || (n_begun_ > 1 && !lacks_across(setting)))) {
    more = std::max(
        wanted_starts(n_begun_) * (all_dead_ends_ > kManyDeadEnds ? 3 : 1) -
            n_spread_,
        0);
  }
  if (request.size() == 0) {
    more = std::max(first, setting.width);
    if (!modes_.empty()) n_blank_ += more;
    if (n_blank_ >= kBlankPerAxis * (d + 2)) {
      n_blank_ = 0;
      ++returns_;
    }
  }
  request.add(spread(more, setting));
  layout_.push_back(request.size());
  for (Vector& x : request.points) x = domain.clamp(x);
  return request;
}

void Search::tell(const Setting& setting) {
  if (length(layout_) == kParts) return;
  const Domain& domain = setting.domain;
  auto at = setting.seen.values.end() - layout_.back();
  const auto take = [&](int n) {
    at += n;
    return Vector(at - n, at);
  };
  take(layout_[kValleys]);
  if (layout_[kProbe] > 0) {
    probe_.tell(take(layout_[kProbe]), domain);
    Ascent& first = ascents_[0];
    level_ = probe_.level();
    first.noisy = probe_.noisy();
    if (probe_.rough()) {
      const Quadratic& start = first.climb.local();
      first.begin_swarm({{start.x, start.value, spread_root(start.x, domain)},
                         setting.width});
    } else if (probe_.done()) {
      first.climb = probe_.climb(domain);
    }
  }
  take(layout_[kGuesses]);
  if (layout_[kLineTests] > 0) read_lines(take(layout_[kLineTests]), setting);
  if (layout_[kRim] > 0) rim_.tell(take(layout_[kRim]), domain);
  for (Ascent& ascent : ascents_) {
    if (ascent.n_asked == 0) {
      ascent.goal = -1;
      continue;
    }
    const int before = ascent.n_steps();
    const bool lining = ascent.climbing() && before >= 0;
    const Summit aim = lining ? ascent.climb.aim(domain) : Summit();
    const double from = ascent.height(domain);
    ascent.tell(take(ascent.n_asked), level_, domain);
    if (ascent.goal >= 0 && !(take(1)[0] > ascent.halfway)) ascent.goal = -1;
    if (!ascent.climbing() || !lining || ascent.n_steps() <= before) continue;
    const double height = ascent.height(domain);
    if (ascent.n_steps() >= kStepsAlone)
      trails_.add(ascent.position(), height, ascent.id);
    // A step that kept its promise has measured the mass that it aimed at.
    constexpr double kKept = 0.9;
    if (height - from > kKept * (aim.value - from)) {
      record_shelf({aim.x, std::min(aim.value, height), aim.root}, domain);
    }
  }
  review(setting);
}

}  // namespace radisr::search
