#include "rounds.h"

#include "../ablation.h"
#include "../numerics/weights.h"

namespace radisr::calibrate {

namespace {

// A mode within this of the best has weight.
constexpr double kWeighty = 5.0;
// The points of a population that show an emulator where it lies.
constexpr int kShown = 1024;
// The points that a population keeps between rounds.
constexpr int kKept = 8192;
// A hot round chooses each run from this many candidates, but for one run in
// the second, which is a plain draw and shows how the emulator fares as a rule.
constexpr int kCandidates = 12;
constexpr int kForEachPlain = 3;
// Growth of the log mass that a hot round need not wait for.
constexpr double kRoughError = 0.3;
// How many standard deviations beyond the population's bulk a run still
// matters.
constexpr double kFringe = 2.0;
// A leap in the log mass that is put to a trial, at most so many times in a
// row. It fails if its runs are typically this far below the emulator's guess.
constexpr double kSurprise = 0.7;
constexpr int kMostTrials = 3;
constexpr double kFalseClaim = 2.0;

// Rounds grow with the run, so that their number is about its log.
double hot_size(int d, int spent) {
  return std::max(4.0 * d + 4.0, spent / 6.0);
}
double usual_size(int d, int spent) {
  return std::max(5.0 * d + 10.0, spent / 4.0);
}

// The evaluations of the emulator that a round of n runs may take: about a
// millisecond's worth for each run.
double effort_for(const Target& target, double n) {
  return (target.likelihood.is_custom() ? 0.25 : 1.0) * (40000.0 + 200.0 * n);
}

double trial_size(int d, double usual) {
  return std::max(2.0 * d + 2.0, usual / 8.0);
}

int n_plain(int n) { return std::max(n / kForEachPlain, 1); }

}  // namespace

bool Rounds::covers(const std::vector<Mode>& modes) const {
  for (int k = 0; k < std::min(length(modes), kMostSeeded); ++k) {
    const bool weighty = modes[k].log_mass > modes[0].log_mass - kWeighty;
    if (weighty && !has_met(met_, modes[k])) return false;
  }
  return true;
}

// A mode that outweighs the last best, and that the emulator did not foresee,
// begins the ladder again.
bool Rounds::is_news(const Target& target, const Mode& mode) const {
  const Place& place = mode.place;
  if (place.height() < top_ + kWeighty) return false;
  if (surrogate_.empty()) return true;
  const Query query{one_row(from_axes(target.axes, place.v)),
                    one_row(place.noise.w), one_row(place.noise.x)};
  return std::abs(surrogate_.log_likelihood(target, {query})[0] -
                  place.noise.log_likelihood) > kWeighty;
}

void Rounds::take_up(const Target& target, const std::vector<Mode>& modes) {
  const Mode& best = modes[0];
  if (is_news(target, best)) {
    spent_ = 0;
    hot_ = population_ = {};
    met_ = {};
    flows_ = {};
    surrogate_ = {};
  }
  if (hot_.size() == 0 && (!ladder_.has_ended() || population_.size() == 0)) {
    top_ = best.place.height();
    ladder_ = Ladder(best, target.q());
  }
  fits_.update(target, modes);
}

void Rounds::refit(const Target& target, const Mode& best, Seeds& seeds,
                   const Population& last, double power, int most_nodes) {
  const int d = target.d();
  Rng rng(0);
  Matrix sample;
  if (last.size() > 0) {
    sample = columns(
        last.pick(normalised(last.log_weights(power)), kShown, rng).u, 0, d);
  }
  for (const Matrix& points : seeds.modes) sample.append(columns(points, 0, d));
  for (const Matrix& points : seeds.new_modes)
    sample.append(columns(points, 0, d));
  const double depth =
      0.5 * square(std::sqrt(best.n_fixed(power)) + kFringe) / power;
  surrogate_ =
      Surrogate(target, {fits_.all(), fits_.noises(), depth, most_nodes},
                sample, surrogate_);
  if (!enabled("seeds_on_sheet")) return;
  seeds.draw_in(
      target, [&](const Matrix& u) { return emulated_fits(target, u); },
      2.0 * depth);
}

Vector Rounds::emulated_fits(const Target& target, const Matrix& u) const {
  std::vector<Query> queries;
  queries.reserve(fits_.noises().size());
  for (const NoiseFit& noise : fits_.noises())
    queries.push_back({u, one_row(noise.w), one_row(noise.x)});
  return surrogate_.log_likelihood(target, queries);
}

// A hot population has no noise of its own. Heat would send that to where it
// explains all the data, and the population to the prior.
Emulate Rounds::hot_posterior(const Target& target) const {
  return [this, &target](const Matrix& u) {
    const Vector fits = emulated_fits(target, u);
    const Vector prior = add_scaled(target.priors.log_density(u), 1.0,
                                    ladder_.restraint(target, met_, u));
    // Heat does not make a run any less likely to fail.
    return Emulated{
        add_scaled(prior, 1.0 - ladder_.power(), surrogate_.log_chance(u)),
        fits};
  };
}

Emulate Rounds::joint_posterior(const Target& target) const {
  return [this, &target](const Matrix& points) {
    const Matrix u = columns(points, 0, target.d());
    const Matrix w = columns(points, target.d(), points.cols());
    const NoiseValues noise = target.priors.noise(w);
    return Emulated{
        add_scaled(target.priors.log_density(u), 1.0, noise.log_prior),
        surrogate_.log_likelihood(target, {{u, w, noise.x}})};
  };
}

Matrix Rounds::ask(const Target& target, const std::vector<Mode>& modes,
                   const Goals& goals, std::vector<Batch>& batches) {
  Rng rng(as_seed(goals.seed), (1U << 30U) + round_++);
  take_up(target, modes);
  waiting_ = {};
  if (ladder_.has_ended() || goals.hurry)
    return ask_draws(target, modes, goals, batches, rng);
  return ask_hot(target, modes, goals, rng);
}

Matrix Rounds::ask_hot(const Target& target, const std::vector<Mode>& modes,
                       const Goals& goals, Rng& rng) {
  if (population_.size() > 0) met_ = {};
  n_trials_ = 0;
  population_ = {};
  const double power = ladder_.power();
  // It must leave some of the budget to the draws.
  const int n =
      goals.fitted(std::min(hot_size(target.d(), spent_), 0.5 * goals.left));
  Seeds known = draw_seeds(target, modes, power, false, met_, rng);
  refit(target, modes[0], known, hot_, power, goals.most_nodes);
  const InnerSampler inner(
      {target.axes, hot_posterior(target), power, target.executor},
      surrogate_.parts(), hot_, flows_, known,
      {kRoughError, effort_for(target, n)}, rng);
  hot_ = inner.population();
  flows_ = inner.flows();
  if (hot_.size() == 0) return {};
  hot_ = hot_.pick(normalised(hot_.log_weights(power)), std::max(kKept, 2 * n),
                   rng);
  const Population candidates =
      hot_.pick(normalised(hot_.log_weights(power)), kCandidates * n, rng);
  Indices chosen = head(sequence(0, candidates.size()),
                        enabled("least_certain_runs") ? n_plain(n) : n);
  for (const int i : surrogate_.least_certain(candidates.u, n)) {
    if (length(chosen) < n && i >= n_plain(n)) chosen.push_back(i);
  }
  waiting_.log_emulated = select(candidates.emulated.likelihood, chosen);
  return candidates.u.select(chosen);
}

Matrix Rounds::ask_draws(const Target& target, const std::vector<Mode>& modes,
                         const Goals& goals, std::vector<Batch>& batches,
                         Rng& rng) {
  // The population may have the effort of this many runs to find its mass, and
  // as much to measure it in a round that may be the last.
  constexpr int kLastEffort = 1400;
  constexpr int kTypical = 128;
  const bool first = population_.size() == 0;
  if (first) met_ = {};
  flattening_ = first ? flattening(modes[0], target.q())
                      : flattening(population_, flattening_);
  Seeds known = draw_seeds(target, modes, flattening_, true, met_, rng);
  Population last = first ? hot_ : population_;
  refit(target, modes[0], known, last, flattening_, goals.most_nodes);
  if (first && last.size() > 0) {
    last.u =
        side_by_side(last.u, modes[0].draw_noise(target, last.size(), rng));
  }
  Axes axes = target.axes;
  append(axes, target.noise_axes);
  const Emulate posterior = joint_posterior(target);
  const double usual = usual_size(target.d(), spent_);
  // Draws that come before the ladder's end can only be rough.
  const Budget budget =
      ladder_.has_ended()
          ? Budget{std::max(goals.tol, std::sqrt(outer_.expected() / usual)),
                   effort_for(target, std::max<double>(usual, kLastEffort))}
          : Budget{1.0, effort_for(target, usual)};
  InnerSampler inner({axes, posterior, flattening_, target.executor},
                     surrogate_.parts(), last, flows_, known, budget, rng);
  Population now = inner.population();
  if (now.size() == 0) return {};
  if (!first && !goals.hurry && is_surprise(now, batches))
    return ask_trial(target, now, goals.fitted(trial_size(target.d(), usual)),
                     rng);
  n_trials_ = 0;

  const auto variance = [&](const Matrix& points) {
    return surrogate_.variance(columns(points, 0, target.d()));
  };
  const Vector doubts =
      variance(now.pick(normalised(now.log_weights(1.0)), kTypical, rng).u);
  outer_.foresee(batches, sum(doubts) / length(doubts), !first);
  std::vector<Batch> so_far = batches;
  outer_.judge(so_far, posterior, now);
  const int n = outer_.size(so_far, goals, usual);
  const double outer = outer_.expected() / n;
  inner.refine(std::sqrt(kInnerShare * std::max(square(goals.tol), outer)),
               effort_for(target, outer < square(2.0 * goals.tol)
                                      ? std::max(n, kLastEffort)
                                      : n),
               rng);
  now = inner.population();
  flows_ = inner.flows();
  const double growth = outer_.judge(batches, posterior, now);
  outer_.note_growth({first ? 0.0 : growth, square(inner.growth()),
                      now.unreached(flattening_)});
  waiting_ = outer_.pick(now, flattening_, n, length(batches), variance, rng);
  population_ = now.pick(guarded_chances(now, flattening_, 1.0), kKept, rng);
  return waiting_.points;
}

// Whether the emulator claims much more mass than the draws have seen.
bool Rounds::is_surprise(const Population& now,
                         const std::vector<Batch>& batches) const {
  if (n_trials_ >= kMostTrials) return false;
  const sampling::Estimate seen = outer_.estimate(batches);
  return log_sum_exp(now.log_weights(1.0)) >
             std::max(seen.log_z + seen.log_z_se, batches.back().log_mass) +
                 kSurprise &&
         enabled("trial_rounds");
}

Matrix Rounds::ask_trial(const Target& target, const Population& now, int n,
                         Rng& rng) {
  ++n_trials_;
  const Population some = now.pick(normalised(now.log_weights(1.0)), n, rng);
  waiting_.points = some.u;
  waiting_.log_emulated = some.emulated.likelihood;
  return columns(some.u, 0, target.d());
}

// A claim that its trial bears out needs no other.
void Rounds::tell_trial(const Target& target, const Indices& rows) {
  const Matrix& points = waiting_.points;
  const Vector actual = target.log_likelihood(
      rows, target.priors.noise(columns(points, target.d(), points.cols())).x);
  const Vector errors = add_scaled(actual, -1.0, waiting_.log_emulated);
  if (quantile(errors, 0.5) > -kFalseClaim) n_trials_ = kMostTrials;
}

void Rounds::tell(const Target& target, const Indices& rows,
                  std::vector<Batch>& batches) {
  spent_ += length(rows);
  if (n_trials_ > 0) return tell_trial(target, rows);
  if (!asks_draws()) {
    ladder_.step(
        target, met_, hot_,
        {fits_.of(target, rows), waiting_.log_emulated, n_plain(length(rows))});
    return;
  }
  const Matrix& points = waiting_.points;
  const Matrix w = columns(points, target.d(), points.cols());
  const NoiseValues noise = target.priors.noise(w);
  const Vector prior =
      add_scaled(target.priors.log_density(columns(points, 0, target.d())), 1.0,
                 noise.log_prior);
  waiting_.rows = rows;
  waiting_.values =
      add_scaled(target.log_likelihood(rows, noise.x), 1.0, prior);
  const int best = which_max(waiting_.values);
  if (waiting_.values[best] > -kInf)
    fits_.note_draw(target, rows[best], w.row(best));
  batches.push_back(std::exchange(waiting_, {}));
}

}  // namespace radisr::calibrate
