#include "multistart.h"

#include "../ablation.h"
#include "../search/mirrors.h"

namespace radisr::calibrate {

namespace {

// A mode with this much less log mass than the best cannot matter, and one
// within half of it is weighty.
constexpr double kMargin = 10.0;
constexpr int kMostModes = 24;
// Climbs that end within this of one another have found as good a fit.
constexpr double kSameHeight = 3.0;
// What a climb may leave to gain. The population goes the rest of the way.
constexpr double kTolerance = 0.1;
constexpr int kLeastClimbs = 3;
constexpr int kMostGiven = 4;
constexpr int kMostAtOnce = 24;
// The first climbs are all fresh.
constexpr int kBeforeHops = 5;

// What the search demands, by the quality of its best fit.
struct Demand {
  double hits;        // For each doubling of the heights that climbs end at.
  double climbs;      // For each parameter, or half that if all end alike.
  double outlasting;  // By their square, for a best fit that is seldom reached.
  double design;      // Its runs for each one of the climbs.
};
constexpr std::array<Demand, 3> kDemands = {
    {{0.5, 0.0, 0.2, 0.3}, {0.5, 1.5, 0.2, 0.3}, {4.0, 2.0, 2.5, 1.0}}};

// Real data nearly always leave some pattern. A lost part of the model leaves
// errors that are little else, under a noise that would not mind their signs.
bool is_patterned(const Target& target, const Mode& mode) {
  constexpr double kLeast = 0.8;
  const Likelihood& likelihood = target.likelihood;
  Vector e = likelihood.errors(mode.place.output, mode.linear.given);
  const int n = length(e);
  if (likelihood.is_custom()) {
    Matrix flips(likelihood.n_outputs(), 1);
    for (int i = 0; i < n; i += 2)
      flips(likelihood.observed()[i], 0) = 2.0 * e[i];
    const double flipped =
        likelihood.around(mode.place.output, flips, mode.linear.given)[0];
    if (flipped < mode.place.noise.log_likelihood - n) return false;
  }
  e = add_scaled(e, -sum(e) / n, Vector(n, 1.0));
  const double lagged =
      std::inner_product(e.begin() + 1, e.end(), e.begin(), 0.0) /
      (dot(e, e) + 1e-300);
  return lagged > kLeast && -0.5 * n * std::log1p(-square(lagged)) > kMargin &&
         enabled("residual_patterns");
}

sampling::Mode as_normal(const Target& target, const Mode& mode) {
  const int d = target.d();
  Vector stretch(d);
  Vector u = mode.place.v;
  for (int j = 0; j < d; ++j) {
    target.axes[j].from(&u[j], 1, &stretch[j]);
    stretch[j] = std::exp(stretch[j]);
  }
  return {u, mode.place.height(),
          scale_rows(safe_root(mode.covariance), stretch)};
}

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

int Multistart::n_hits() const {
  const double best = modes_.empty() ? kInf : modes_[0].place.height();
  return static_cast<int>(
      std::count_if(fresh_ends_.begin(), fresh_ends_.end(),
                    [&](double end) { return end > best - kSameHeight; }));
}

int Multistart::n_levels() const {
  int n = 0;
  double level = kInf;
  for (const double end : select(ends_, order_decreasing(ends_))) {
    if (end > level - kSameHeight) continue;
    level = end;
    ++n;
  }
  return n;
}

int Multistart::n_distinct() const {
  return static_cast<int>(
      std::count_if(modes_.begin(), modes_.end(), [&](const Mode& mode) {
        return mode.distinct &&
               mode.log_mass > modes_[0].log_mass - 0.5 * kMargin;
      }));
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

// The best fit must have been reached often enough: more often if climbs end at
// many other heights, and if it leaves something unexplained. One that is hard
// to reach also stands once the search has gone as long again with no news. A
// fit that the user gave is believed sooner.
bool Multistart::climbs_agree(const Target& target,
                              const SearchPlan& plan) const {
  constexpr int kForEachMode = 4;
  constexpr int kRugged = 5;
  if (modes_.empty()) return false;
  if (plan.effort == 0) return true;
  const Demand& demand = kDemands[static_cast<int>(quality_)];
  const double climbs = length(fresh_ends_) / static_cast<double>(plan.effort);
  const bool misfit = quality_ == Quality::kMisfit;
  const bool quiet = spent_ >= 2 * last_news_;
  if (climbs < kLeastClimbs) return false;
  if (given_end_ > top() - kSameHeight && !misfit && n_distinct() <= 1) {
    return true;
  }
  if (design_lacks(target, plan) > 0 || length(fresh_ends_) < climbs_due_)
    return false;
  if (climbs < demand.climbs * target.d() * (n_levels() > 1 ? 1.0 : 0.5) ||
      climbs < kForEachMode * (n_distinct() - 1)) {
    return false;
  }
  const double needed = std::floor(2.0 + demand.hits * std::log2(n_levels()));
  const bool agreed =
      n_hits() >= plan.effort * needed && !(misfit && n_levels() >= kRugged);
  return agreed ||
         (quiet && climbs >= demand.outlasting * square(target.d() + 5));
}

int Multistart::next_to_reflect(const SearchPlan& plan) const {
  for (int k = 0; k < length(modes_) && plan.effort > 0; ++k) {
    if (modes_[k].log_mass < modes_[0].log_mass - 0.5 * kMargin) break;
    if (!modes_[k].reflected) return k;
  }
  return -1;
}

bool Multistart::is_settled(const Target& target,
                            const SearchPlan& plan) const {
  return climbs_agree(target, plan) && next_to_reflect(plan) < 0 &&
         std::none_of(climbs_.begin(), climbs_.end(),
                      [&](const Climb& climb) { return matters(climb); });
}

bool Multistart::is_credible(const Target& target,
                             const SearchPlan& plan) const {
  return !is_rising() &&
         (climbs_agree(target, plan) ||
          (quality_ != Quality::kMisfit && n_hits() >= 2 &&
           length(fresh_ends_) >= 2 * n_distinct())) &&
         next_to_reflect(plan) != 0;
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

// Where climbs end at several heights, a few returns may all miss a narrow mode
// that is as good. In few dimensions, a denser design puts a start on it.
int Multistart::design_lacks(const Target& target,
                             const SearchPlan& plan) const {
  constexpr int kDense = 80;
  const int dense =
      std::min(kDense * plan.effort / target.d(), plan.max_evals / 4);
  const bool lacks =
      n_levels() > 2 && n_design_ < dense && enabled("dense_design");
  return lacks ? dense - n_design_ : 0;
}

// The design keeps pace with the climbs, since a narrow peak is found sooner by
// a point that falls on it than by a climb from elsewhere.
int Multistart::design_wanted(const Target& target,
                              const SearchPlan& plan) const {
  constexpr int kLeast = 8;
  if (n_design_ == 0) {
    const int size = (kLeast + 3 * target.d()) * std::max(plan.effort, 1);
    return std::max(std::min(size, plan.max_evals / 4), 1);
  }
  if (design_lacks(target, plan) > 0) return design_lacks(target, plan);
  if (pool_.empty() && climbs_.empty()) return std::max(n_design_, kLeast);
  if (length(fresh_ends_) < kBeforeHops) return 0;
  const double share = kDemands[static_cast<int>(quality_)].design;
  const int wanted = static_cast<int>(share * (spent_ - n_design_)) - n_design_;
  return wanted > n_design_ / 4 ? wanted : 0;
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
    Matrix points = images(target, plan);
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
  if (at == modes_.begin()) {
    quality_ = plan.is_misfit(mode.place, from_axes(target.axes, mode.place.v))
                   ? Quality::kMisfit
               : is_patterned(target, mode) ? Quality::kPatterned
                                            : Quality::kGood;
  }
  modes_.insert(at, std::move(mode));
  modes_ = select(
      modes_, head(which(length(modes_),
                         [&](int k) { return standing(modes_[k]) > -kMargin; }),
                   kMostModes));
}

Matrix Multistart::images(const Target& target, const SearchPlan& plan) const {
  constexpr int kForEachParameter = 3;
  std::vector<sampling::Mode> others;
  for (const Mode& mode : modes_) others.push_back(as_normal(target, mode));
  const sampling::Mode own = others[reflecting_];
  others.erase(others.begin() + reflecting_);
  return Matrix::from_rows(
      search::mirror_images(own, others, target.domain, -1,
                            kForEachParameter * target.d() * plan.effort),
      target.d());
}

// An image with the mode's outputs is climbed. So are a few whose outputs
// differ only in a way that the other parameters can undo, such as by a factor.
void Multistart::climb_images(const Target& target, const Indices& rows) {
  constexpr int kMostInexact = 2;
  Mode& mode = modes_[reflecting_];
  mode.reflected = true;
  const Vector fits = target.log_likelihood(rows, one_row(mode.place.noise.x));
  int inexact = 0;
  for (const int i : order_decreasing(fits)) {
    const double drop = mode.place.noise.log_likelihood - fits[i];
    if (drop == kInf) break;
    const Vector undone =
        target.likelihood.residual(mode.linear, target.runs.output(rows[i]));
    const Vector mended = add_scaled(
        to_axes(target.axes, target.runs.point(rows[i])), 1.0,
        multiply(mode.covariance, multiply(undone, mode.linear.slopes)));
    const bool exact = drop < kMargin + target.d();
    const bool mendable =
        std::abs(drop - 0.5 * dot(undone, undone)) < kMargin &&
        !rows_inside(target.axes, one_row(mended)).empty();
    // The population reaches what lies beside the mode by itself.
    if (exact || (mendable && !mode.is_beside(target, mended) &&
                  inexact++ < kMostInexact)) {
      start(target, rows[i], mode.place.noise.w, Origin::kImage);
    }
  }
}

}  // namespace radisr::calibrate
