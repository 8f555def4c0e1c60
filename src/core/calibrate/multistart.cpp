#include "multistart.h"

#include "../ablation.h"
#include "mode_images.h"

namespace radisr::calibrate {

namespace {

constexpr int kMostModes = 24;
// What a climb may leave to gain. The population goes the rest of the way.
constexpr double kTolerance = 0.1;
constexpr int kMostGiven = 4;
constexpr int kMostAtOnce = 24;

Indices made(const Indices& rows) {
  return select(rows, which(length(rows), [&](int i) { return rows[i] >= 0; }));
}

}  // namespace

void Multistart::adopt(const Target& target, const SearchPlan& plan,
                       const Indices& rows, const Indices& design,
                       const Indices& leads) {
  pool_.add(target, design, plan.seed);
  n_design_ += length(design);
  spent_ += length(design);
  const NoiseFit noise = first_noise(target, rows, plan.seed);
  const Vector heights = run_heights(target, rows, one_row(noise.x));
  Indices chosen = {rows[which_max(heights)]};
  if (!leads.empty()) {
    append(chosen, select(leads, order_decreasing(run_heights(
                                     target, leads, one_row(noise.x)))));
  }
  chosen.erase(std::unique(chosen.begin(), chosen.end()), chosen.end());
  const int sure = length(leads) == length(rows) ? kMostGiven : kMostModes;
  for (const int row : head(chosen, sure)) {
    start(target, row, noise.w, Origin::kGiven);
  }
  if (length(chosen) > sure) {
    pool_.add(target, {chosen.begin() + sure, chosen.end()}, plan.seed);
  }
}

void Multistart::check_runs(const Target& target, const Indices& rows,
                            const Matrix& w) {
  const Indices at = which(length(rows), [&](int i) { return rows[i] >= 0; });
  if (modes_.empty() || at.empty() || is_rising()) return;
  const Indices ran = select(rows, at);
  const Matrix own =
      w.rows() > 0 ? w.select(at) : one_row(modes_[0].place.noise.w);
  const int best =
      which_max(run_heights(target, ran, target.priors.noise(own).x));
  const NoiseFit noise = target.best_noise(
      target.runs.output(ran[best]), target.runs.point(ran[best]),
      own.row(own.rows() > 1 ? best : 0), kTolerance);
  const double height =
      run_heights(target, {ran[best]}, one_row(noise.x))[0] + noise.log_prior;
  if (height > top() + 0.5 * kMargin && enabled("high_run_climbs"))
    start(target, ran[best], noise.w, Origin::kHighRun);
}

bool Multistart::matters(const Climb& climb) const {
  return climb.origin > Origin::kHop || climb.steps.place().height() > top();
}

bool Multistart::is_rising() const {
  return std::any_of(climbs_.begin(), climbs_.end(), [&](const Climb& climb) {
    return climb.origin == Origin::kHighRun ||
           climb.steps.place().height() > top() + kSameHeight;
  });
}

std::vector<Mode> Multistart::modes(const Target& target) const {
  std::vector<Mode> out = modes_;
  double best = top() + kSameHeight;
  for (const Climb& climb : climbs_) {
    if (!climb.steps.has_slopes() || climb.steps.place().height() <= best) {
      continue;
    }
    best = climb.steps.place().height();
    out.insert(out.begin(), Mode(target, climb.steps));
  }
  return out;
}

void Multistart::start(const Target& target, int row, const Vector& w,
                       Origin origin) {
  Marquardt steps(to_axes(target.axes, target.runs.point(row)), w, kTolerance,
                  true);
  steps.tell(target, target.runs.outputs({row}));
  const double height = steps.place().height();
  if (!steps.has_ended()) climbs_.push_back({std::move(steps), origin, height});
}

// More climbs go at once as the search grows, which saves rounds and wastes
// few runs.
void Multistart::start_climbs(const Target& target, const SearchPlan& plan) {
  const int most =
      std::clamp(std::max(length(fresh_ends_) / 3, plan.width / target.d()), 1,
                 plan.effort > 0 ? kMostAtOnce : 1);
  while (length(climbs_) < most) {
    Rng rng(as_seed(plan.seed), 3 + n_started_);
    const int period = quality_ == Quality::kGood ? 3 : 2;
    const bool hops = n_started_ >= kBeforeHops && n_started_ % period == 1 &&
                      !modes_.empty() && enabled("basin_hops");
    if (hops) {
      climbs_.push_back({Marquardt(hop_from(target, modes_[0], rng),
                                   modes_[0].place.noise.w, kTolerance, true),
                         Origin::kHop});
    } else if (pool_.empty()) {
      return;
    } else {
      start(target, pool_.take(), pool_.noise().w, Origin::kFresh);
    }
    ++n_started_;
  }
}

Matrix Multistart::ask(const Target& target, const SearchPlan& plan, bool on) {
  const bool busy =
      std::any_of(climbs_.begin(), climbs_.end(),
                  [&](const Climb& climb) { return matters(climb); });
  const bool agreed = climbs_agree(target, plan);
  // Images are cheap, so they come before the budget can run out.
  const bool due = agreed || spent_ > plan.max_evals / 4;
  while (!busy && due && (reflecting_ = next_to_reflect(plan)) >= 0) {
    job_ = Job::kImages;
    Matrix points = mode_images(target, modes_, reflecting_, plan.effort);
    if (points.rows() > 0 && enabled("mirror_images")) return points;
    modes_[reflecting_].reflected = true;
  }
  const bool widens = on || (!agreed && (plan.effort > 0 || climbs_.empty()));
  if (widens) {
    job_ = Job::kDesign;
    const int wanted = design_wanted(target, plan);
    if (wanted > 0) return design_points(target, n_design_, wanted, plan.seed);
    start_climbs(target, plan);
  } else {
    climbs_.erase(
        std::remove_if(climbs_.begin(), climbs_.end(),
                       [&](const Climb& climb) { return !matters(climb); }),
        climbs_.end());
  }
  job_ = Job::kClimbs;
  Matrix points;
  for (const Climb& climb : climbs_) points.append(climb.steps.points());
  return from_axes(target.axes, points);
}

void Multistart::tell(const Target& target, const SearchPlan& plan,
                      const Indices& rows) {
  spent_ += length(rows);
  if (job_ == Job::kDesign) {
    if (design_lacks(target, plan) > 0)
      climbs_due_ = length(fresh_ends_) + 2 * kLeastClimbs;
    n_design_ += length(rows);
    return pool_.add(target, made(rows), plan.seed);
  }
  if (job_ == Job::kImages) return climb_images(target, made(rows));
  auto next = rows.begin();
  for (Climb& climb : std::exchange(climbs_, {})) {
    const Indices own(next, next + climb.steps.points().rows());
    next += length(own);
    advance(target, plan, std::move(climb), target.runs.outputs(own));
  }
}

void Multistart::advance(const Target& target, const SearchPlan& plan,
                         Climb climb, const Matrix& outputs) {
  const Vector before = climb.steps.place().v;
  climb.steps.tell(target, outputs);
  const Place& place = climb.steps.place();
  if (!climb.steps.has_slopes() && climb.steps.has_ended()) return;
  for (const Mode& mode : modes_) {
    if (place.v == before || !mode.attracts(target, place) ||
        !enabled("early_returns"))
      continue;
    return note_end(target, climb, mode.place.height());
  }
  const double gap = top() - place.height();
  // A true image needs hardly a step.
  if (climb.origin == Origin::kImage && gap > kMargin &&
      climb.steps.n_jacobians() > 2)
    return;
  if (!climb.steps.has_ended() && gap > 2.0 * kMargin &&
      climb.steps.is_hopeless(gap) && enabled("abandoned_climbs")) {
    climb.steps.give_up(target);
  }
  if (!climb.steps.has_ended()) return climbs_.push_back(std::move(climb));
  if (gap < -kSameHeight) last_news_ = spent_;
  note_end(target, climb, place.height());
  Mode mode(target, climb.steps);
  mode.distinct = climb.origin != Origin::kImage;
  if (std::isfinite(mode.log_mass)) add_mode(target, plan, std::move(mode));
}

// A given start that was already near its top is some earlier search's result.
// Any other is a guess, and says no more than a fresh start does.
void Multistart::note_end(const Target& target, const Climb& climb,
                          double height) {
  ends_.push_back(height);
  const bool given = climb.origin == Origin::kGiven;
  if (given && height < climb.first_height + kMargin + target.d()) {
    given_end_ = std::max(given_end_, height);
  } else if (given || climb.origin == Origin::kFresh) {
    fresh_ends_.push_back(height);
  }
}

void Multistart::add_mode(const Target& target, const SearchPlan& plan,
                          Mode mode) {
  const double same = 4.0 + 2.0 * target.d();
  for (const Mode& other : modes_) {
    const double rise = mode.place.height() - other.place.height();
    if (rise < 1.0 && mode.squared_distance(target, other.place.v) < same &&
        other.squared_distance(target, mode.place.v) < same) {
      return;
    }
    if (std::abs(rise) > kMargin) continue;
    if (mode.is_beside(target, other.place.v) ||
        other.is_beside(target, mode.place.v)) {
      mode.distinct = false;
      mode.reflected =
          mode.reflected || (other.reflected && rise < kSameHeight);
    }
    // Two fits that are equal to the last digit are images of one another.
    const double tie =
        mode.place.noise.log_likelihood - other.place.noise.log_likelihood;
    if (std::abs(tie) < 2.0 * kTolerance && target.d() > 2)
      mode.distinct = false;
  }
  // Laplace's mass is rough on a sheet, so a high mode is kept as well.
  const auto standing = [&](const Mode& own) {
    return std::max(own.log_mass - modes_[0].log_mass,
                    2.0 * (own.place.height() - top()));
  };
  const auto at =
      std::find_if(modes_.begin(), modes_.end(),
                   [&](const Mode& m) { return m.log_mass < mode.log_mass; });
  if (at == modes_.begin()) quality_ = quality_of(target, plan, mode);
  modes_.insert(at, std::move(mode));
  modes_ = select(
      modes_, head(which(length(modes_),
                         [&](int k) { return standing(modes_[k]) > -kMargin; }),
                   kMostModes));
}

void Multistart::climb_images(const Target& target, const Indices& rows) {
  Mode& mode = modes_[reflecting_];
  mode.reflected = true;
  for (const int row : images_to_climb(target, mode, rows, kMargin))
    start(target, row, mode.place.noise.w, Origin::kImage);
}

}  // namespace radisr::calibrate
