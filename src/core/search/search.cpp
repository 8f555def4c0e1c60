// The rounds of the search.
#include "search.h"

#include "../ablation.h"
#include "lines.h"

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
// While no point has any density, the spread grows by one part in so many.
constexpr int kBlindGrowth = 4;
// A climb makes this many steps before it may meet a trail, and twice as many
// in a thorough search or among unrelated hills.
constexpr int kStepsAlone = 3;
// Once a false peak has misled the search, or a ridge may have several, low
// trails say little of where a climb would end. It then makes this many for
// each axis.
constexpr int kWaryStepsPerAxis = 2;

// Those of a request before the ascents' own. Its whole size comes after them.
enum Part : std::uint8_t {
  kValleys,
  kProbe,
  kGuesses,
  kLineTests,
  kImproper,
  kParts
};

int first_spread(int d) { return kFirstSpread + kSpreadPerAxis * d; }

int starts_for(int n_ascents) {
  return std::max(kLeastStarts, kStartsPerAscent * n_ascents);
}

}  // namespace

Request Search::test_valleys(const Setting& setting) {
  Indices rows = fresh_starts(setting);
  rows.resize(std::min(length(rows), starts_for(2 * valleys_.n_ascents())));
  return valleys_.ask(rows, modes_, setting.seen, setting.seen.size(), level_,
                      setting.domain);
}

// The ascent's points, and then any test of the way to a trail.
Request Search::step(Ascent& ascent, int width, const Setting& setting,
                     Rng& rng) {
  const Domain& domain = setting.domain;
  int alone =
      kStepsAlone *
      (setting.effort == Effort::kThorough || modes_.n_unrelated() > 1 ? 2 : 1);
  if ((modes_.misled() || guesses_.on_ridge()) && enabled("late_merging")) {
    alone = std::max(alone, kWaryStepsPerAxis * domain.size());
  }
  ascent.goal = -1;
  if (ascent.climbing() && ascent.climb.poised() && ascent.n_steps() >= alone &&
      enabled("path_merging")) {
    ascent.goal = trails_.goal_for(ascent.climb, ascent.id,
                                   ascent.n_tests % 2 == 1, domain);
  }
  if (ascent.stage == Ascent::Stage::kEvolution &&
      (ascent.n_steps() >= alone || !probe_.rough()) &&
      enabled("population_merging")) {
    ascent.goal = trails_.above(ascent.evolution.mode(), ascent.id, domain);
  }
  Request request = ascent.ask(width - (ascent.goal >= 0 ? 1 : 0), domain, rng);
  ascent.n_asked = request.size();
  if (ascent.goal >= 0) {
    const Mode test =
        ascent.climbing()
            ? trails_.halfway(ascent.climb, ascent.goal, domain)
            : trails_.halfway(ascent.evolution.mode(), ascent.goal, domain);
    request.add(test.x, sampling::kStep);
    ascent.halfway = test.value;
    ++ascent.n_tests;
  }
  return request;
}

// The highest ascent goes first, and the others as far as the round has room.
void Search::add_steps(Request& request, const Setting& setting, Rng& rng) {
  Vector height;
  for (const Ascent& ascent : ascents_)
    height.push_back(ascent.height(setting.domain));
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
}

// More of the spread fills a wide round, feeds the ascents to come, or is all
// that is left to do.
int Search::n_to_spread(int n_asked, bool across, const Setting& setting) {
  const int d = setting.domain.size();
  const int width = setting.width;
  if (n_asked == 0) {
    const int n = std::max(first_spread(d), width);
    if (!modes_.empty() && starts_.count_blank(n, d)) modes_.credit(1);
    return n;
  }
  if (starts_.n_spread() == 0) return 0;
  if (width > 0 && setting.afford && n_asked % width != 0)
    return width - n_asked % width;
  const bool feeds =
      width < 2 * d && (across || (n_begun() > 1 && !lacks_across(setting)));
  return feeds ? std::max(starts_for(n_begun()) - starts_.n_spread(), 0) : 0;
}

Request Search::ask(const Setting& setting) {
  const Evaluations& seen = setting.seen;
  const Domain& domain = setting.domain;
  Rng rng(~setting.seed, ++n_rounds_);
  layout_.assign(kParts, 0);
  for (Ascent& ascent : ascents_) ascent.n_asked = 0;
  const bool supported = max_of(seen.values) > -kInf;
  const bool led = supported && setting.effort == Effort::kLocal &&
                   (n_begun() > 0 || find_lead(setting).row >= 0);
  if (!supported || (starts_.n_spread() == 0 && !led)) {
    int n = std::max(std::min(first_spread(domain.size()),
                              setting.left / kBudgetPerStart + 1),
                     starts_.n_spread() / kBlindGrowth);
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
  const bool across = lacks_across(setting) && !testing &&
                      !guesses_.waiting() &&
                      (setting.width > 0 || !has_unrecorded(setting));
  if (across) add(kValleys, test_valleys(setting));
  if (!testing) begin_more(request.size() > 0, setting);
  if (!probe_.done() && probe_.begun()) {
    add(kProbe, probe_.ask(domain));
  } else if (testing) {
    add(kLineTests,
        line_points(spread(kLines, setting), modes_[0], level_, domain));
  } else {
    add(kGuesses, guesses_.ask(seen.size()));
  }
  add(kImproper, improper_.ask(domain));
  add_steps(request, setting, rng);
  request.add(spread(n_to_spread(request.size(), across, setting), setting));
  layout_.push_back(request.size());
  for (Vector& x : request.points) x = domain.clamp(x);
  return request;
}

void Search::read_probe(const Vector& values, const Setting& setting) {
  const Domain& domain = setting.domain;
  probe_.tell(values, domain);
  Ascent& first = ascents_[0];
  level_ = probe_.level();
  first.noisy = probe_.noisy();
  if (probe_.rough()) {
    const Quadratic& start = first.climb.local();
    first.begin_evolution(
        {{start.x, start.value, spread_root(start.x, domain)}, setting.width});
  } else if (probe_.done()) {
    first.climb = probe_.climb(domain);
  }
}

void Search::read_lines(const Vector& values, const Setting& setting) {
  quadratic_ = Known::kNo;
  if (!lines_are_parabolas(values, modes_[0])) return;
  if (level_.known() &&
      !level_holds(values, modes_[0], level_, setting.domain)) {
    level_ = Level();
    return;
  }
  quadratic_ = Known::kYes;
  guesses_.drop();
  // The lines share one level, and a prior at odds with the data makes a mode
  // at another. That is left to one more climb.
  modes_.credit(level_.known() ? static_cast<int>(std::max(
                                     wanted_returns(setting) - 1.0, 1.0))
                               : kLines);
}

void Search::tell(const Setting& setting, const Covered& covered) {
  if (length(layout_) == kParts) return;
  const Domain& domain = setting.domain;
  auto at = setting.seen.values.end() - layout_.back();
  const auto take = [&](int n) {
    at += n;
    return Vector(at - n, at);
  };
  take(layout_[kValleys]);
  if (layout_[kProbe] > 0) read_probe(take(layout_[kProbe]), setting);
  take(layout_[kGuesses]);
  if (layout_[kLineTests] > 0) read_lines(take(layout_[kLineTests]), setting);
  if (layout_[kImproper] > 0) improper_.tell(take(layout_[kImproper]), domain);
  for (Ascent& ascent : ascents_) {
    if (ascent.n_asked == 0) {
      ascent.goal = -1;
      continue;
    }
    const int before = ascent.n_steps();
    ascent.tell(take(ascent.n_asked), level_, domain);
    if (ascent.goal >= 0 && !(take(1)[0] > ascent.halfway)) ascent.goal = -1;
    if (ascent.climbing() &&
        ascent.n_steps() > std::max(before, kStepsAlone - 1)) {
      trails_.add(ascent.position(), ascent.height(domain), ascent.id);
    }
  }
  const double highest = best_height();
  for (int k = 0; k < length(ascents_);) {
    if (ends_here(ascents_[k], highest, setting, covered)) {
      ascents_.erase(ascents_.begin() + k);
    } else {
      ++k;
    }
  }
}

}  // namespace radisr::search
