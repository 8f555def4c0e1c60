#include "bridge.h"

#include "../ablation.h"
#include "../numerics/weights.h"

namespace radisr::calibrate {

namespace {

// A start is reweighted only so far as leaves this share of it effective.
constexpr double kKept = 0.3;
// Of each so many sweeps, one moves within the components, one along the
// differences of other points, and the rest along single parameters. The chains
// are recorded after each second such turn.
constexpr int kTurn = 4;
constexpr double kAccepted = 0.3;
// The share of the components' moves that draw a point anew, from any
// component.
constexpr double kAnew = 0.3;
// Steps that follow no component range over this many powers of ten.
constexpr double kDecades = 2.5;
// The chains count as this share of the draws, and so take over where those are
// sparser than that. It is small, as a draw needs no time to reach its place.
constexpr double kChainShare = 0.05;
constexpr int kBlock = 192;

// Outside the axes' ends, the prior is zero.
struct Points {
  Matrix v;
  Matrix u;
  Emulated emulated;
  Vector log_jacobian;

  Vector log_target(double power) const {
    return add_scaled(emulated.at(power), 1.0, log_jacobian);
  }

  // Takes row from[k] of `other` as its row to[k].
  void take(const Points& other, const Indices& from, const Indices& to) {
    const auto copy = [&](const double* source, double* own) {
      for (int k = 0; k < length(to); ++k) own[to[k]] = source[from[k]];
    };
    for (int j = 0; j < v.cols(); ++j) {
      copy(other.v.col(j), v.col(j));
      copy(other.u.col(j), u.col(j));
    }
    copy(other.emulated.prior.data(), emulated.prior.data());
    copy(other.emulated.likelihood.data(), emulated.likelihood.data());
    copy(other.log_jacobian.data(), log_jacobian.data());
  }

  static Points nowhere(Matrix v) {
    const int n = v.rows();
    Matrix u(n, v.cols());
    return {
        std::move(v), std::move(u), {Vector(n, -kInf), Vector(n)}, Vector(n)};
  }
};

class BridgeSampler {
 public:
  BridgeSampler(const Tempered& posterior, const Proposal& proposal, Rng& rng)
      : posterior_(posterior), proposal_(proposal), rng_(rng) {}

  Bridged run(const Sample& start, const Effort& effort) {
    Bridged out;
    const int n_draws = add_draws(effort.draws);
    const int n_inside = pooled_.size();
    out.settled = begin(start, effort.chains);
    const int n_turns =
        enabled("markov_chains") ? std::max(effort.sweeps / kTurn, 1) : 0;
    for (int turn = 1; turn <= n_turns && now_.v.rows() > 0; ++turn) {
      for (int sweep = 2; sweep < kTurn; ++sweep)
        accept(evaluate(along_parameters()), {});
      accept(evaluate(along_differences()), {});
      move_in_proposal();
      if ((n_turns - turn) % 2 == 0 && 3 * turn > n_turns) record(now_);
    }
    out.efficiency = bridge(n_draws, n_inside);
    out.population = std::move(pooled_);
    return out;
  }

 private:
  Points evaluate(Matrix v) const {
    posterior_.executor.check_interrupt();
    const Indices inside = rows_inside(proposal_.axes(), v);
    Points own{v.select(inside), {}, {}, {}};
    Points out = Points::nowhere(std::move(v));
    if (inside.empty()) return out;
    own.u = from_axes(proposal_.axes(), own.v, &own.log_jacobian);
    own.emulated = posterior_.emulate(own.u);
    out.take(own, sequence(0, length(inside)), inside);
    return out;
  }

  Vector log_proposal(const Matrix& v, Matrix& shares) const {
    Vector out(v.rows());
    shares = Matrix(v.rows(), proposal_.size());
    posterior_.executor.for_blocks(v.rows(), kBlock, [&](int begin, int end) {
      Matrix own;
      const Vector part = proposal_.log_density(v.slice(begin, end), &own);
      std::copy(part.begin(), part.end(), out.begin() + begin);
      shares.set_slice(begin, own);
    });
    return out;
  }

  // Adds the points that have density to the pool. They come island by island,
  // or all from one `island`. For now their density is the proposal's.
  void record(const Points& points, int island = -1) {
    const Vector target = points.log_target(posterior_.power);
    const Indices live =
        which(length(target), [&](int i) { return target[i] > -kInf; });
    Matrix shares;
    Population own{points.u.select(live),
                   {select(points.emulated.prior, live),
                    select(points.emulated.likelihood, live)},
                   add_scaled(log_proposal(points.v.select(live), shares), -1.0,
                              select(points.log_jacobian, live)),
                   {},
                   {},
                   Vector(live.size(), 1.0)};
    for (int i = 0; i < length(live); ++i) {
      own.island.push_back(island >= 0 ? island
                                       : live[i] * kIslands / length(target));
      own.component.push_back(which_max(shares.row(i)));
    }
    pooled_.join(own);
  }

  int add_draws(int n) {
    const int each = (n + kIslands - 1) / kIslands;
    for (int k = 0; k < kIslands; ++k)
      record(evaluate(proposal_.draw(each, rng_)), k);
    return each * kIslands;
  }

  // Each island's chains descend from its own points, so that it stays a test
  // of the others.
  bool begin(const Sample& start, int n) {
    const Points all = evaluate(to_axes(proposal_.axes(), start.u));
    const Vector change =
        add_scaled(all.emulated.at(posterior_.power), -1.0, start.log_target);
    Vector old = start.weights;
    for (int i = 0; i < length(old); ++i)
      old[i] = change[i] > -kInf ? std::log(old[i]) : -kInf;
    if (!(max_of(old) > -kInf)) return false;
    double reached = 1.0;
    while (reached > 1e-12 && effective_size(add_scaled(old, reached, change)) <
                                  kKept * effective_size(old))
      reached *= 0.5;
    const Vector weights = normalised(add_scaled(old, reached, change));
    const int each = (n + kIslands - 1) / kIslands;
    Indices from;
    for (int k = 0; k < kIslands; ++k) {
      Indices own =
          which(length(old), [&](int i) { return start.island[i] == k; });
      if (sum(select(weights, own)) < 0.1 / kIslands)
        own = sequence(0, length(old));
      append(from, select(own, resample_systematic(select(weights, own), each,
                                                   rng_)));
    }
    now_ = Points::nowhere(Matrix(length(from), all.v.cols()));
    now_.take(all, from, sequence(0, length(from)));
    others_ = now_.v;
    return reached == 1.0;
  }

  // Half of the steps are whole differences, which can leap between branches.
  double step_size() {
    return rng_.uniform() < 0.5 ? 1.0
                                : std::pow(0.1, kDecades * rng_.uniform());
  }

  // A sheet mostly runs along the parameters that have lost their effect.
  Matrix along_parameters() {
    Matrix v = now_.v;
    const int n = v.rows();
    for (int i = 0; i < n; ++i) {
      const int j = rng_.below(v.cols());
      v(i, j) +=
          step_size() * (others_(rng_.below(n), j) - others_(rng_.below(n), j));
    }
    return v;
  }

  // Differential evolution, on all of the parameters or on a few.
  Matrix along_differences() {
    Matrix v = now_.v;
    const int n = v.rows();
    for (int i = 0; i < n; ++i) {
      const int a = rng_.below(n);
      const int b = rng_.below(n);
      const double size = step_size();
      const double share = size < 1.0 ? 1.0 : 2.0 / v.cols();
      for (int j = 0; j < v.cols(); ++j) {
        if (rng_.uniform() < share)
          v(i, j) += size * (others_(a, j) - others_(b, j));
      }
    }
    return v;
  }

  void move_in_proposal() {
    const int n = now_.v.rows();
    Vector steps(n);
    for (double& step : steps) {
      step = rng_.uniform() < kAnew
                 ? 1.0
                 : std::min(step_ * std::exp(rng_.normal()), 0.999);
    }
    Matrix shares;
    const Vector before = log_proposal(now_.v, shares);
    const Points next = evaluate(proposal_.move(now_.v, shares, steps, rng_));
    const double rate =
        accept(next, add_scaled(before, -1.0, log_proposal(next.v, shares)));
    step_ = std::clamp(step_ * std::exp(3.0 * (rate - kAccepted)), 1e-4, 1.0);
  }

  // By the rule of Metropolis and Hastings. Gives the share that moved.
  double accept(const Points& next, const Vector& log_hastings) {
    Vector rise = add_scaled(next.log_target(posterior_.power), -1.0,
                             now_.log_target(posterior_.power));
    if (!log_hastings.empty())
      rise = add_scaled(std::move(rise), 1.0, log_hastings);
    const Indices moved = which(length(rise), [&](int i) {
      return rise[i] > -30.0 && std::log(rng_.uniform()) < rise[i];
    });
    now_.take(next, moved, moved);
    return length(moved) / static_cast<double>(length(rise));
  }

  // Solves for the integral under which the pool's weights sum to it, and gives
  // the points their densities. The first `n_inside` are of the `n_draws`.
  double bridge(int n_draws, int n_inside) {
    const int n = pooled_.size();
    if (n == 0) return 0.0;
    const double chained = n > n_inside ? kChainShare * n_draws : 0.0;
    // The log of the target over the density of all the draws together.
    Vector ratios = pooled_.log_weights(posterior_.power);
    for (double& ratio : ratios) ratio -= std::log(n_draws);
    const auto worth = [&](int i) {
      return i < n_inside ? 1.0 : chained / (n - n_inside);
    };
    double log_mass =
        n > n_inside
            ? quantile({ratios.begin() + n_inside, ratios.end()}, 0.5) +
                  std::log(n_draws)
            : log_sum_exp(ratios);
    // Of the mass, the share that the draws account for; and the weights' sum.
    double drawn = 1.0;
    for (int step = 0; step < 50; ++step) {
      double total = 0.0;
      drawn = 0.0;
      for (int i = 0; i < n; ++i) {
        const double ratio = std::exp(std::min(ratios[i] - log_mass, 300.0));
        const double own = 1.0 / (1.0 + chained * ratio);
        total += worth(i) * ratio * own;
        drawn += worth(i) * ratio * own * own;
      }
      drawn = std::max(drawn / total, 1e-6);
      const double change = std::clamp(std::log(total) / drawn, -2.0, 2.0);
      if (!(std::abs(change) > 1e-6)) break;
      log_mass += change;
    }
    // The draws' efficiency must not be flattered by the chains' help.
    constexpr double kMostWeight = 100.0;
    double total = 0.0;
    double squares = 1e-300;
    for (int i = 0; i < n; ++i) {
      const double ratio = std::exp(std::min(ratios[i] - log_mass, 300.0));
      pooled_.log_density[i] +=
          std::log(n_draws * (1.0 + chained * ratio) / worth(i));
      pooled_.leverage[i] = 1.0 / drawn;
      const double weight =
          i < n_inside ? std::min(ratio, kMostWeight / n_draws) : 0.0;
      total += weight;
      squares += square(weight);
    }
    return square(total) / (n_draws * squares) * std::min(total, 1.0);
  }

  const Tempered& posterior_;
  const Proposal& proposal_;
  Rng& rng_;
  Points now_;
  Matrix others_;  // Where the chains began, whose differences are their steps.
  double step_ = 0.3;
  Population pooled_;
};

}  // namespace

Bridged bridge_sample(const Tempered& posterior, const Proposal& proposal,
                      const Sample& start, const Effort& effort, Rng& rng) {
  return BridgeSampler(posterior, proposal, rng).run(start, effort);
}

}  // namespace radisr::calibrate
