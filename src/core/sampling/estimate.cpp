#include "estimate.h"

#include <array>

#include "../numerics/weights.h"

namespace radisr::sampling {

namespace {

// Mass that a batch could hardly reach costs it that mass, and not a variance
// without limit. So no judge counts for more than this weight.
constexpr double kMostJudged = 100.0;
// A batch is dropped once a draw of it counts for this little beside the best.
constexpr double kSpent = 0.01;
// A refit is expected to cut the residuals' variance to this share.
constexpr double kProgress = 0.6;
// No batch is expected to be more precise than this, for one draw.
constexpr double kLeastVariance = 1e-8;

// A weight up to this many times Z is nothing unusual.
constexpr double kUsualWeight = 10.0;

// The weight of a draw that has not been seen, by the emulator's error e: so
// many times e and e squared, up to the last. The errors of poor emulators have
// the longer tails.
constexpr double kUnseen = 3.0;
constexpr double kUnseenSquared = 40.0;
constexpr double kMostUnseen = 6.0;

double relative(double log_value, double log_unit) {
  constexpr double kMost = 300.0;
  return std::exp(std::min(log_value - log_unit, kMost));
}

// A batch's weights less its emulator's, in units of a rough Z.
Vector residuals(const Draws& batch, double log_unit, bool controlled = true) {
  Vector out(batch.values.size());
  for (int i = 0; i < length(out); ++i) {
    const double log_share = batch.log_density[i] + log_unit;
    out[i] = relative(batch.values[i], log_share) -
             (controlled ? relative(batch.log_emulated[i], log_share) : 0.0);
  }
  return out;
}

double mean_of(const Vector& v) { return sum(v) / length(v); }

double variance_of(const Vector& v) {
  if (length(v) < 2) return dot(v, v);
  const double mean = mean_of(v);
  double total = 0.0;
  for (const double value : v) total += square(value - mean);
  return total / (length(v) - 1.0);
}

// Whether the emulator put a draw with real weight past an edge of the support.
bool crossed_edge(const Draws& batch, double log_z) {
  constexpr double kSheer = 1e5;
  constexpr double kReal = 1e-3;
  for (int i = 0; i < length(batch.values); ++i) {
    const double emulated = batch.log_emulated[i];
    if (batch.values[i] < emulated - kSheer &&
        relative(emulated - batch.log_density[i], log_z) > kReal) {
      return true;
    }
  }
  return false;
}

// The draws get shares of their own, since they have no control variate. But
// what a weight has beyond the usual counts for no more than it does in log Z,
// or one lucky draw of a poor batch would move every mean.
void weigh_draws(const std::vector<Draws>& batches, const Vector& shares,
                 Estimate& out) {
  double total = 0.0;
  for (const Draws& batch : batches) {
    total += length(batch.values) / (batch.roughness + batch.staleness);
  }
  const double usual = out.log_z + std::log(kUsualWeight);
  for (int t = 0; t < length(batches); ++t) {
    const Draws& batch = batches[t];
    const double own = -std::log(total * (batch.roughness + batch.staleness));
    const double in_z = std::min(own, std::log(shares[t] / batch.size()));
    for (int i = 0; i < length(batch.values); ++i) {
      const double weight = batch.values[i] - batch.log_density[i];
      out.draws.push_back(batch.first + i);
      out.log_weights.push_back(
          weight <= usual
              ? own + weight
              : log_add(own + usual, in_z + log_gap(weight, usual)));
    }
  }
  const double shift = out.log_z - log_mean_exp(out.log_weights);
  for (double& value : out.log_weights)
    value += std::isfinite(shift) ? shift : 0.0;
  out.ess = effective_size(out.log_weights);
  out.pareto_k = pareto_k(out.log_weights);
}

}  // namespace

void judge(Draws& batch, const Densities& then, const Densities& now,
           double log_mass) {
  const int n = length(now.log_density);
  double stale = 0.0;
  double rough = 0.0;
  for (int k = 0; k < n; ++k) {
    const double reached =
        std::max(then.log_density[k],
                 std::max(now.log_emulated[k], then.log_emulated[k]) -
                     log_mass - std::log(kMostJudged));
    if (reached == -kInf) continue;
    const double unit = log_mass + 0.5 * (reached + now.log_density[k]);
    const double weight = relative(now.log_emulated[k], unit);
    rough += square(weight);
    stale += square(weight - relative(then.log_emulated[k], unit));
  }
  batch.staleness = stale / n;
  batch.roughness = std::max(rough / n, 1.0);
}

// A geometric mean, which one large weight hardly moves.
double expected_variance(const std::vector<Draws>& batches, double log_mass) {
  double log_recent = 0.0;
  const int n_recent = std::min(length(batches), 2);
  for (int t = length(batches) - n_recent; t < length(batches); ++t) {
    const Vector r = residuals(batches[t], log_mass);
    log_recent += std::log(std::max(variance_of(r), kLeastVariance)) / n_recent;
  }
  return std::isfinite(log_recent) ? kProgress * std::exp(log_recent) : 1.0;
}

bool is_spent(const Draws& batch, const Draws& newest, double expected) {
  return expected < kSpent * (expected + batch.staleness) &&
         newest.roughness <
             std::sqrt(kSpent) * (batch.roughness + batch.staleness);
}

Vector precision_shares(const std::vector<Draws>& batches, double expected) {
  Vector out;
  for (const Draws& batch : batches) {
    const double variance = (expected + batch.staleness) / batch.size();
    out.push_back(batch.values.empty()
                      ? 0.0
                      : 1.0 / (variance + batches.back().mass_variance));
  }
  return scaled(out, 1.0 / sum(out));
}

Estimate estimate(const std::vector<Draws>& batches, const Vector& shares) {
  Estimate out;
  if (batches.empty() || batches[0].values.empty()) return out;
  const Indices used =
      which(length(batches), [&](int t) { return shares[t] > 0.0; });
  double log_plain = -kInf;
  for (const int t : used) {
    const Draws& batch = batches[t];
    log_plain = log_add(
        log_plain,
        std::log(shares[t]) +
            log_mean_exp(add_scaled(batch.values, -1.0, batch.log_density)));
  }
  if (log_plain == -kInf) return out;

  // Sums over the earlier and the later half, by share, in units of the plain
  // estimate.
  struct Half {
    double share = 0.0;
    double z = 0.0;
    double variance = 0.0;
  };
  std::array<Half, 2> halves;
  double worst = 0.0;
  double errors = 0.0;
  const auto add_up = [&](bool controlled) {
    halves = {};
    worst = errors = 0.0;
    for (const int t : used) {
      const Draws& batch = batches[t];
      const Vector r = residuals(batch, log_plain, controlled);
      const double mass = controlled ? relative(batch.log_mass, log_plain) : 0;
      // A batch seldom meets its own rare large residuals.
      const double own = variance_of(r);
      const double each = std::max(own, 0.5 * (own + batch.staleness));
      Half& half = halves[halves[0].share + 0.5 * shares[t] < 0.5 ? 0 : 1];
      half.share += shares[t];
      half.z += shares[t] * (mass + mean_of(r));
      half.variance += square(shares[t]) * (each / batch.size() +
                                            batch.mass_variance * square(mass));
      errors += shares[t] * dot(r, r) / batch.size();
      for (const double value : r) {
        worst = std::max(worst, std::abs(value) * shares[t] / batch.size());
      }
    }
    return halves[0].z + halves[1].z;
  };
  // An emulator with a false peak can make the estimate absurd, even negative.
  constexpr double kAbsurd = 3.0;
  double z = add_up(true);
  out.emulator_error = std::sqrt(errors) / std::abs(z);
  if (!(z > 1.0 / kAbsurd && z < kAbsurd)) z = add_up(false);

  // One more draw is allowed for than was seen: with the error of a weight on
  // the wrong side of an edge, or else that of a tail that no draw has reached.
  double one_draw = 0.0;
  bool at_edge = false;
  for (const int t : used) {
    one_draw += square(shares[t]) / batches[t].size();
    at_edge = at_edge || crossed_edge(batches[t], log_plain);
  }
  const double unseen =
      one_draw * std::clamp(out.emulator_error *
                                (kUnseen + kUnseenSquared * out.emulator_error),
                            at_edge ? 1.0 : 0.0, kMostUnseen);
  out.log_z = log_plain + std::log(z);
  out.log_z_se = std::sqrt(
      (halves[0].variance + halves[1].variance) / square(z) + square(unseen));
  out.worst_pull = worst / z;
  if (halves[0].share > 0.0 && halves[1].share > 0.0) {
    out.drift =
        (halves[1].z / halves[1].share - halves[0].z / halves[0].share) / z;
    out.drift_se = std::sqrt(halves[0].variance / square(halves[0].share) +
                             halves[1].variance / square(halves[1].share)) /
                   z;
  }
  weigh_draws(batches, shares, out);
  return out;
}

}  // namespace radisr::sampling
