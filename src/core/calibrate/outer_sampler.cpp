#include "outer_sampler.h"

#include "../ablation.h"
#include "../numerics/weights.h"

namespace radisr::calibrate {

namespace {

constexpr int kJudges = 256;
constexpr double kLeastBatch = 32;
constexpr int kMostBatches = 18;
// With less variance than this, the emulator has little left to learn.
constexpr double kExact = 0.01;
// The share of the draws that is effective, from such an emulator and another.
constexpr double kEffectiveIfExact = 0.85;
constexpr double kEffective = 0.72;
// The emulator's own variance can show a gain sooner than draws do, up to this
// factor. It is taken at twice its word.
constexpr double kMostGain = 5.0;
constexpr double kMostExpected = 10.0;
// A draw's chance leans towards the emulator's doubts, by at most this factor.
constexpr double kMostLean = 4.0;
// The share of the mass that is hidden is at most this many times the
// emulator's variance, and the share that is unreached.
constexpr double kMostHidden = 2.0;
// The square of a missed share counts beyond this many times its variance.
constexpr double kAboveNoise = 3.0;

std::vector<sampling::Draws> in_use(const std::vector<Batch>& batches) {
  std::vector<sampling::Draws> out;
  for (const Batch& batch : batches) {
    if (batch.spent) continue;
    const int first = out.empty() ? 0 : out.back().first + out.back().size();
    out.push_back(batch);
    out.back().first = first;
  }
  return out;
}

// In units of the batch's own estimate, as its emulator's mass may be false.
double next_variance(const Batch& last) {
  constexpr double kMostFalse = 3.0;
  const double plain =
      log_mean_exp(add_scaled(last.values, -1.0, last.log_density));
  return sampling::expected_variance(
      {last}, std::clamp(plain, last.log_mass - kMostFalse,
                         last.log_mass + kMostFalse));
}

// The judges show how far the emulator has changed within the batch's reach.
// Mass beyond that is a bias, which no number of its draws would lessen.
double judge_one(Batch& batch, const Batch& judges, const Vector& now,
                 double log_mass, double mass_variance) {
  const auto ratio = [&](double value) {
    return std::exp(std::min(value - log_mass, 50.0));
  };
  sampling::judge(batch, {judges.log_density, judges.log_emulated},
                  {judges.log_density, now}, log_mass);
  double reached = ratio(batch.log_mass);
  for (int i = 0; i < judges.size(); ++i) {
    reached += (ratio(now[i] - judges.log_density[i]) -
                ratio(judges.log_emulated[i] - judges.log_density[i])) /
               judges.size();
  }
  const double noise = mass_variance +
                       square(ratio(batch.log_mass)) * batch.mass_variance +
                       batch.staleness / judges.size();
  const double missed = std::max(1.0 - reached, 0.0);
  const double bias = std::max(square(missed) - kAboveNoise * noise, 0.0);
  batch.staleness += 2.0 * batch.size() * bias / std::max(reached, 1e-3);
  return bias;
}

// The first of the batches that hold the later half of the draws.
int halfway_batch(const std::vector<Batch>& batches) {
  int left = 0;
  for (const Batch& batch : batches) left += batch.size();
  int t = length(batches);
  while (left > 0 && length(batches) - t + 1 < kMostBatches)
    left -= 2 * batches[--t].size();
  return t;
}

Batch as_batch(const Population& picks) {
  Batch out;
  out.points = picks.u;
  out.log_emulated = picks.emulated.at(1.0);
  for (const double own : picks.log_density)
    out.log_density.push_back(own - std::log(picks.size()));
  return out;
}

}  // namespace

int Goals::fitted(double n) const {
  constexpr double kStub = 0.25;
  const int turn = std::max(width, 1);
  if ((1.0 + kStub) * n >= left) return left;
  return std::min(turn * static_cast<int>(std::ceil(n / turn)), left);
}

Vector guarded_chances(const Population& all, double power, double guard) {
  return add_scaled(normalised(all.log_weights(1.0)), guard,
                    normalised(all.log_weights(power)));
}

void OuterSampler::foresee(const std::vector<Batch>& batches, double own,
                           bool comparable) {
  const double last = comparable && !batches.empty()
                          ? next_variance(batches.back())
                          : std::min(own, 1.0);
  expected_ =
      std::min(std::clamp(2.0 * own, last / kMostGain, last), kMostExpected) +
      1e-8;
}

double OuterSampler::judge(std::vector<Batch>& batches, const Emulate& emulate,
                           const Population& now) const {
  const int halfway = halfway_batch(batches);
  const double log_mass = log_sum_exp(now.log_weights(1.0));
  const double mass_variance = now.mass_variance(1.0);
  double growth = 0.0;
  for (int t = 0; t < length(batches); ++t) {
    Batch& batch = batches[t];
    if (batch.spent && t != halfway) continue;
    // A batch from a ledger has only its own draws.
    const Batch judges =
        t < length(judges_) && judges_[t].size() > 0 ? judges_[t] : batch;
    const double missed = judge_one(
        batch, judges, emulate(judges.points).at(1.0), log_mass, mass_variance);
    if (t == halfway || t + 1 == length(batches))
      growth = std::max(growth, missed);
    batch.spent = batch.spent || sampling::is_spent(batch, {}, expected_) ||
                  length(batches) - t >= kMostBatches;
  }
  return growth;
}

// Mass can hide only behind the emulator's errors, or where the proposal does
// not reach.
double OuterSampler::still_to_find(double emulator_variance) const {
  return std::min(growth_.by_draws, square(kMostHidden * (emulator_variance +
                                                          growth_.unreached)));
}

int OuterSampler::size(const std::vector<Batch>& batches, const Goals& goals,
                       double usual) const {
  const bool exact = expected_ < kExact;
  double had = 0.0;
  for (const sampling::Draws& batch : in_use(batches)) {
    had += batch.size() * expected_ / (expected_ + batch.staleness);
  }
  const double allowed = square(goals.tol) + 1e-200;
  const double for_tol =
      expected_ / ((1.0 - 1.5 * kInnerShare) * allowed) - had;
  // If draws are not what is wanting, a round only measures the emulator again.
  if (goals.more_ess == 0.0 && goals.se > 0.0 &&
      (expected_ + kExact) / had + still_to_find(expected_) <
          kInnerShare * allowed) {
    return goals.fitted(std::min(usual, kLeastBatch));
  }
  // The draws so far may have shown more variance than was foreseen.
  const double as_seen =
      std::min(had * (square(goals.se) / allowed - 1.0 + kInnerShare), usual);
  const double for_ess =
      goals.more_ess / (exact ? kEffectiveIfExact : kEffective);
  const double wanted =
      std::max({for_tol, as_seen, for_ess, (exact ? 0.25 : 0.5) * usual});
  if (exact) return goals.fitted(std::min(wanted, 2.0 * usual + for_ess));
  return goals.fitted(wanted < 1.5 * usual ? wanted : usual);
}

// A residual is the emulated density times its error, so the chances lean
// towards where that error may be large. The better the emulator, the fewer
// draws need guard against it.
Batch OuterSampler::pick(const Population& all, double power, int n, int index,
                         const std::function<Vector(const Matrix&)>& variance,
                         Rng& rng) {
  const double guard = std::clamp(5.0 * std::sqrt(expected_), 0.35, 1.0);
  const Population candidates =
      all.pick(guarded_chances(all, power, guard), 3 * n + 2 * kJudges, rng);
  const Vector doubts = variance(candidates.u);
  const double usual = quantile(doubts, 0.5) + 0.1 * kExact;
  Vector chances = guarded_chances(candidates, power, guard);
  const bool leans = enabled("uncertain_draws");
  for (int i = 0; i < candidates.size() && leans; ++i) {
    chances[i] *= std::min(std::sqrt(0.5 + 0.5 * doubts[i] / usual), kMostLean);
  }
  judges_.resize(index);
  if (index >= kMostBatches) judges_[index - kMostBatches] = {};
  const Batch& judges =
      judges_.emplace_back(as_batch(candidates.pick(chances, kJudges, rng)));
  Batch batch = as_batch(candidates.pick(chances, n, rng));
  batch.log_mass = log_sum_exp(all.log_weights(1.0));
  batch.mass_variance = all.mass_variance(1.0);
  judge_one(batch, judges, judges.log_emulated, batch.log_mass, 0.0);
  return batch;
}

sampling::Estimate OuterSampler::estimate(
    const std::vector<Batch>& batches) const {
  const std::vector<sampling::Draws> all = in_use(batches);
  if (all.empty()) return {};
  sampling::Estimate out =
      sampling::estimate(all, sampling::precision_shares(all, expected_));
  out.log_z_se = std::sqrt(
      square(out.log_z_se) +
      std::max(still_to_find(square(out.emulator_error)), growth_.inner));
  return out;
}

}  // namespace radisr::calibrate
