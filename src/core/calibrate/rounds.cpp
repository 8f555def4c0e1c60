#include "rounds.h"

#include "../ablation.h"
#include "../numerics/weights.h"

namespace radisr::calibrate {

namespace {

// A mode within this of the best has weight.
constexpr double kWeighty = 5.0;
constexpr int kMostSeeded = 8;
constexpr int kMostNoises = 3;
constexpr int kSeeds = 256;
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

bool Rounds::has_met(const Mode& mode) const {
  for (int i = 0; i < met_.rows(); ++i) {
    if (met_.row(i) == mode.place.v) return true;
  }
  return false;
}

bool Rounds::covers(const std::vector<Mode>& modes) const {
  for (int k = 0; k < std::min(length(modes), kMostSeeded); ++k) {
    const bool weighty = modes[k].log_mass > modes[0].log_mass - kWeighty;
    if (weighty && !has_met(modes[k])) return false;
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

// Follows the search: the heat to start from, and the noises that judge a run.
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
  std::vector<NoiseFit> noises;
  const auto offer = [&](const Place& place, const Matrix& u) {
    const auto serves = [&](const NoiseFit& other) {
      return target.likelihood(one_column(place.output),
                               {one_row(other.x), u})[0] >
             place.noise.log_likelihood - 0.5 * kWeighty;
    };
    if (length(noises) < kMostNoises &&
        std::none_of(noises.begin(), noises.end(), serves))
      noises.push_back(place.noise);
  };
  offer(best.place, best.linear.given.u);
  if (best_draw_.height() > best.place.height())
    offer(best_draw_, one_row(from_axes(target.axes, best_draw_.v)));
  for (const Mode& mode : modes) offer(mode.place, mode.linear.given.u);
  const auto same = [](const NoiseFit& a, const NoiseFit& b) {
    return a.w == b.w;
  };
  if (!std::equal(noises.begin(), noises.end(), noises_.begin(), noises_.end(),
                  same))
    fits_.clear();
  noises_ = std::move(noises);
  append(fits_, fits_of(target, sequence(length(fits_), target.runs.size)));
}

Vector Rounds::fits_of(const Target& target, const Indices& rows) const {
  Vector out(rows.size(), -kInf);
  for (const NoiseFit& noise : noises_) {
    const Vector own = target.log_likelihood(rows, one_row(noise.x));
    for (int i = 0; i < length(rows); ++i) out[i] = std::max(out[i], own[i]);
  }
  return out;
}

Seeds Rounds::seeds(const Target& target, const std::vector<Mode>& modes,
                    double power, bool joint, Rng& rng) {
  // Where the data say this little, draws from the prior find their own way,
  // and get the larger share.
  constexpr double kWithinReach = 6.0;
  const auto with_noise = [&](const Matrix& u, const Mode& mode) {
    return joint ? side_by_side(u, mode.draw_noise(target, u.rows(), rng)) : u;
  };
  Seeds out;
  out.prior =
      with_noise(target.priors.draw(kSeeds, rng.below(1 << 30)), modes[0]);
  out.prior_share = modes[0].information(power) < kWithinReach ? 0.2 : 0.03;
  for (int k = 0; k < length(modes); ++k) {
    const bool is_new =
        !has_met(modes[k]) && length(out.new_modes) < kMostSeeded;
    if (k >= kMostSeeded && !is_new) continue;
    Matrix points =
        with_noise(modes[k].draw(target, power, kSeeds, rng), modes[k]);
    const Vector top = from_axes(target.axes, modes[k].place.v);
    for (int j = 0; j < target.d(); ++j) points(0, j) = top[j];
    if (is_new) {
      out.new_modes.push_back(points);
      met_.append(one_row(modes[k].place.v));
    }
    if (k < kMostSeeded) out.modes.push_back(std::move(points));
  }
  return out;
}

void Rounds::refit(const Target& target, const Mode& best, Seeds& seeds,
                   const Population& last, double power, int most_nodes) {
  const int d = target.d();
  Rng rng(0);
  Matrix sample;
  if (last.size() > 0) {
    sample = columns(
        last.pick(normalised(last.log_weights(power)), 4 * kSeeds, rng).u, 0,
        d);
  }
  for (const Matrix& points : seeds.modes) sample.append(columns(points, 0, d));
  for (const Matrix& points : seeds.new_modes)
    sample.append(columns(points, 0, d));
  const double depth =
      0.5 * square(std::sqrt(best.n_fixed(power)) + kFringe) / power;
  surrogate_ = Surrogate(target, {fits_, noises_, depth, most_nodes}, sample,
                         surrogate_);
  if (!enabled("seeds_on_sheet")) return;
  for (Matrix& points : seeds.modes) draw_in(target, points, 2.0 * depth);
  for (Matrix& points : seeds.new_modes) draw_in(target, points, 2.0 * depth);
}

// Laplace's draws can all miss a sheet that bends. So each goes towards the
// mode, which is the first of them, until it is within a `depth` of that.
void Rounds::draw_in(const Target& target, Matrix& points, double depth) const {
  constexpr int kMostHalvings = 20;
  Matrix u = columns(points, 0, target.d());
  const Vector top = to_axes(target.axes, u.row(0));
  const double least = emulated_fits(target, u.slice(0, 1))[0] - depth;
  Indices off = sequence(0, u.rows());
  for (int step = 0; step < kMostHalvings && !off.empty(); ++step) {
    const Vector fits = emulated_fits(target, u.select(off));
    off =
        select(off, which(length(off), [&](int i) { return fits[i] < least; }));
    for (const int i : off) {
      const Vector gap =
          gap_between(target.axes, top, to_axes(target.axes, u.row(i)));
      u.set_row(i, from_axes(target.axes, add_scaled(top, 0.5, gap)));
    }
  }
  points = side_by_side(u, columns(points, target.d(), points.cols()));
}

Vector Rounds::emulated_fits(const Target& target, const Matrix& u) const {
  std::vector<Query> queries;
  queries.reserve(noises_.size());
  for (const NoiseFit& noise : noises_)
    queries.push_back({u, one_row(noise.w), one_row(noise.x)});
  return surrogate_.log_likelihood(target, queries);
}

// A hot population has no noise of its own. Heat would send that to where it
// explains all the data, and the population to the prior.
Emulate Rounds::hot_posterior(const Target& target) const {
  return [this, &target](const Matrix& u) {
    const Vector fits = emulated_fits(target, u);
    const Vector prior = add_scaled(target.priors.log_density(u), 1.0,
                                    ladder_.restraint(target, met_, u, fits));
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
  Seeds known = seeds(target, modes, power, false, rng);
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
  Seeds known = seeds(target, modes, flattening_, true, rng);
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
    return ask_trial(now, goals.fitted(trial_size(target.d(), usual)), rng);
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
  outer_.note_growth(first ? 0.0 : growth, square(inner.growth()));
  waiting_ = outer_.pick(now, flattening_, n, length(batches), variance, rng);
  population_ = now.pick(guarded_chances(now, flattening_, 1.0), kKept, rng);
  return waiting_.points;
}

// Whether the emulator claims much more mass than the draws have seen.
bool Rounds::is_surprise(const Population& now,
                         const std::vector<Batch>& batches) const {
  if (n_trials_ >= kMostTrials || !enabled("trial_rounds")) return false;
  const sampling::Estimate seen = outer_.estimate(batches);
  return log_sum_exp(now.log_weights(1.0)) >
         std::max(seen.log_z + seen.log_z_se, batches.back().log_mass) +
             kSurprise;
}

Matrix Rounds::ask_trial(const Population& now, int n, Rng& rng) {
  ++n_trials_;
  const Population some = now.pick(normalised(now.log_weights(1.0)), n, rng);
  waiting_.points = some.u;
  waiting_.log_emulated = some.emulated.likelihood;
  return columns(some.u, 0, some.u.cols() - length(noises_[0].w));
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
        {fits_of(target, rows), waiting_.log_emulated, n_plain(length(rows))});
    return;
  }
  const Matrix& points = waiting_.points;
  const NoiseValues noise =
      target.priors.noise(columns(points, target.d(), points.cols()));
  const Vector prior =
      add_scaled(target.priors.log_density(columns(points, 0, target.d())), 1.0,
                 noise.log_prior);
  waiting_.rows = rows;
  waiting_.values =
      add_scaled(target.log_likelihood(rows, noise.x), 1.0, prior);
  note_best_draw(target);
  batches.push_back(std::exchange(waiting_, {}));
}

// A climb may have stopped short, with a noise that does not suit the mass.
void Rounds::note_best_draw(const Target& target) {
  const int best = which_max(waiting_.values);
  if (!(waiting_.values[best] > -kInf)) return;
  const int row = waiting_.rows[best];
  const Vector u = target.runs.point(row);
  const Vector joint = waiting_.points.row(best);
  Place own{to_axes(target.axes, u), target.runs.output(row), {}, 0.0, {}};
  own.noise = target.best_noise(own.output, u,
                                {joint.begin() + target.d(), joint.end()}, 0.1);
  own.log_prior = target.log_prior(one_row(own.v))[0];
  if (own.height() > best_draw_.height()) best_draw_ = std::move(own);
}

}  // namespace radisr::calibrate
