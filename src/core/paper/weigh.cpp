#include "weigh.h"

#include "../kernels/simd.h"
#include "../numerics/weights.h"

namespace radisr::paper {

namespace {

// Every draw that fell within the bounds, in order.
struct Draws {
  Matrix x;
  Vector values;
  Indices own;  // The node that each became, or -1.
  // The proposal's own, if every iteration ran on it alone.
  Vector denominators;

  explicit Draws(const std::vector<Round>& rounds) {
    bool alone = true;
    int n_nodes = 0;
    std::vector<Matrix> parts;
    for (const Round& round : rounds) {
      Indices node(round.x.rows(), -1);
      for (const int row : round.kept) node[row] = n_nodes++;
      if (round.stage != Round::kIterate) continue;
      const Indices inside = which(length(round.draws),
                                   [&](int i) { return round.draws[i] >= 0; });
      const Indices rows = select(round.draws, inside);
      parts.push_back(round.x.select(rows));
      append(values, select(round.values, rows));
      append(own, select(node, rows));
      alone = alone && round.alpha == 1.0 && !round.denominators.empty();
      if (alone) append(denominators, select(round.denominators, inside));
    }
    if (!alone) denominators.clear();
    x = Matrix(length(values), parts.empty() ? 0 : parts[0].cols());
    for (int t = 0, at = 0; t < length(parts); at += parts[t++].rows())
      x.set_slice(at, parts[t]);
  }
};

constexpr int kBlock = 4096;

// total = log(exp(total) + exp(log_factor + term)).
void accumulate(Vector& total, double log_factor, const Vector& term,
                const Executor& executor) {
  executor.for_blocks(length(total), kBlock, [&](int begin, int end) {
    Vector gap(end - begin);
    for (int i = begin; i < end; ++i) {
      const double added = log_factor + term[i];
      const double larger = std::max(total[i], added);
      gap[i - begin] =
          larger == -kInf ? 0.0 : std::min(total[i], added) - larger;
      total[i] = larger;
    }
    exp_in_place(gap.data(), length(gap));
    for (double& value : gap) value += 1.0;
    log_in_place(gap.data(), length(gap));
    for (int i = begin; i < end; ++i) total[i] += gap[i - begin];
  });
}

Vector density_of(const Proposal& proposal, const Matrix& x, bool without_own,
                  const Executor& executor) {
  Vector out(x.rows());
  executor.for_blocks(x.rows(), kBlock, [&](int begin, int end) {
    const Vector part = proposal.log_density(x.slice(begin, end), without_own);
    std::copy(part.begin(), part.end(), out.begin() + begin);
  });
  return out;
}

// The estimate after each iteration.
struct Running {
  Vector log_z;
  Vector log_z_se;
  Vector ess;

  // `n` counts the draws outside the bounds too, whose weight is zero.
  void note(Vector weights, double n, double inner_variance) {
    const double top = max_of(weights);
    double total = 0.0;
    double squares = 0.0;
    if (top > -kInf) {
      for (double& value : weights) value = std::max(value - top, -300.0);
      exp_in_place(weights.data(), length(weights));
      total = sum(weights);
      squares = dot(weights, weights);
    }
    log_z.push_back(top + std::log(total / n));
    ess.push_back(total > 0.0 ? square(total) / squares : 0.0);
    log_z_se.push_back(
        total > 0.0 && n > 1.0
            ? std::sqrt(std::max(n / ess.back() - 1.0, 0.0) / (n - 1.0) +
                        inner_variance)
            : kInf);
  }
};

}  // namespace

Record weigh(const Record& settings, const std::vector<Round>& rounds,
             const Record& proposal, const Executor& executor) {
  const bool corrected = settings["corrected"].flag();
  const Draws draws(rounds);
  Chain chain(settings, Record());
  std::vector<std::any> memory;
  // Summed over draws, not averaged.
  Vector mixture(draws.values.size(), -kInf);
  Vector fixed;
  Vector log_weights;
  Running running;
  double n = 0.0;
  double inner = 0.0;
  for (const Round& round : rounds) {
    if (round.stage == Round::kIterate) {
      const double count = length(round.draws);
      n += count;
      inner += square((1.0 - round.alpha) * count) * round.mass_variance;
      if (round.alpha < 1.0) {
        accumulate(mixture,
                   std::log((1.0 - round.alpha) * count) - round.log_mass,
                   chain.log_density(draws.x, corrected ? draws.own : Indices(),
                                     executor, &memory),
                   executor);
      }
      if (round.alpha > 0.0 && draws.denominators.empty()) {
        if (!round.proposal.items().empty()) {
          fixed = density_of(*make_proposal(round.proposal), draws.x, corrected,
                             executor);
        } else if (fixed.empty()) {
          fixed =
              density_of(*make_proposal(proposal), draws.x, false, executor);
        }
        accumulate(mixture, std::log(round.alpha * count), fixed, executor);
      }

      const auto inside = std::count_if(round.draws.begin(), round.draws.end(),
                                        [](int row) { return row >= 0; });
      log_weights.resize(log_weights.size() + inside);
      const double log_n = std::log(n);
      for (int i = 0; i < length(log_weights); ++i) {
        const double below = draws.denominators.empty() ? mixture[i] - log_n
                                                        : draws.denominators[i];
        log_weights[i] =
            draws.values[i] == -kInf ? -kInf : draws.values[i] - below;
      }
      running.note(log_weights, n, inner / square(n));
    }
    chain.add(round.x.select(round.kept), select(round.values, round.kept),
              executor);
    executor.check_interrupt();
  }

  // The weights are scaled so that the mean of those returned is Z.
  const double shift = std::log(length(log_weights) / n);
  for (double& value : log_weights) value += shift;
  Record out;
  out.set("draws", draws.x)
      .set("pareto_k", pareto_k(log_weights))
      .set("log_weights", log_weights)
      .set("log_z", running.log_z)
      .set("log_z_se", running.log_z_se)
      .set("ess", running.ess);
  return out;
}

}  // namespace radisr::paper
