// When a Multistart has searched enough, and how large its design must be.
#include "../ablation.h"
#include "multistart.h"

namespace radisr::calibrate {

namespace {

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
  constexpr double kEvident = 10.0;  // A gain in the log likelihood.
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
  return lagged > kLeast && -0.5 * n * std::log1p(-square(lagged)) > kEvident &&
         enabled("residual_patterns");
}

}  // namespace

Multistart::Quality Multistart::quality_of(const Target& target,
                                           const SearchPlan& plan,
                                           const Mode& mode) {
  if (plan.is_misfit(mode.place, from_axes(target.axes, mode.place.v)))
    return Quality::kMisfit;
  return is_patterned(target, mode) ? Quality::kPatterned : Quality::kGood;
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

bool Multistart::is_suspect() const {
  constexpr int kRugged = 5;  // Heights at which climbs have ended.
  return quality_ != Quality::kGood && n_levels() >= kRugged;
}

// The best fit must have been reached often enough: more often if climbs end at
// many other heights, and if it leaves something unexplained. One that is hard
// to reach also stands once the search has gone as long again with no news. A
// fit that the user gave is believed sooner.
bool Multistart::climbs_agree(const Target& target,
                              const SearchPlan& plan) const {
  constexpr int kForEachMode = 4;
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
  const bool agreed = n_hits() >= plan.effort * needed && !is_suspect();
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

}  // namespace radisr::calibrate
