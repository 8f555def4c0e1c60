#include "training_set.h"

#include "../ablation.h"

namespace radisr::calibrate {

namespace {

// Of a run far beyond the depth, this share of its distance is left
// unexplained.
constexpr double kSoftest = 0.3;
// A run of the search that is this close to the one before is a difference.
constexpr double kDifference = 0.025;
// The depth of a posterior with a few directions, where one noise level counts.
constexpr double kColdDepth = 12.0;
// The outputs of the nodes are held several times over, so may be this many.
constexpr double kMostNumbers = 2e7;

}  // namespace

TrainingSet::TrainingSet(const Target& target, const TrainingGoal& goal,
                         Indices rows)
    : target_(target), goal_(goal), rows_(std::move(rows)) {
  const int best = rows_[which_max(select(goal.fits, rows_))];
  Vector fits;
  for (const NoiseFit& noise : goal.noises)
    append(fits, target.log_likelihood({best}, one_row(noise.x)));
  noise_ = target.best_noise(target.runs.output(best), target.runs.point(best),
                             goal.noises[which_max(fits)].w, 0.01);
  rank(best);
}

void TrainingSet::rank(int best) {
  const Matrix v = to_axes(target_.axes, target_.runs.points(rows_));
  Indices differences;
  Indices soft;
  ranked_ = {best};
  for (int i = length(rows_) - 1; i >= 0; --i) {
    const int row = rows_[i];
    if (row == best || drop(row) == kInf) continue;
    const bool from_round = target_.runs.is_from_round(row);
    n_from_rounds_ += from_round ? 1 : 0;
    if (!from_round && i > 0 &&
        norm(add_scaled(v.row(i), -1.0, v.row(i - 1))) < kDifference) {
      differences.push_back(row);
    } else {
      (drop(row) < goal_.depth ? ranked_ : soft).push_back(row);
    }
  }
  n_firm_ = length(ranked_);
  const auto best_first = [&](const Indices& rows) {
    return select(rows, order_decreasing(select(goal_.fits, rows)));
  };
  append(ranked_, head(best_first(differences), 3 * target_.d()));
  append(ranked_, best_first(soft));
}

double TrainingSet::unit() const { return std::sqrt(goal_.depth / kColdDepth); }

Nodes TrainingSet::nodes(const Indices& rows) const {
  Nodes out{target_.runs.points(rows), target_.runs.outputs(rows), {}, 0};
  const double softest = enabled("soft_nodes") ? kSoftest : 0.0;
  for (const int row : rows) {
    const double within = std::sqrt(goal_.depth / std::max(drop(row), 1e-300));
    out.softness.push_back(softest * square(std::max(1.0 - within, 0.0)));
  }
  return out;
}

int TrainingSet::room_for(int n) const {
  const double room = kMostNumbers / target_.likelihood.n_outputs();
  return std::min(n, std::max(static_cast<int>(room), 8 * target_.d() + 20));
}

Nodes TrainingSet::from_rounds_since(int n) const {
  constexpr int kMost = 200;
  const Indices at = which(length(rows_), [&](int i) {
    return rows_[i] >= n && drop(rows_[i]) < kInf &&
           target_.runs.is_from_round(rows_[i]);
  });
  return nodes(thinned(select(rows_, at), kMost));
}

Indices firm_nodes(const Nodes& nodes) {
  const double least = quantile(nodes.softness, 0.1);
  return which(length(nodes.softness),
               [&](int i) { return nodes.softness[i] <= least; });
}

// A custom noise does not tell its range, so the outputs do.
Link TrainingSet::link(const Nodes& nodes, bool curved) const {
  // Shifts as shares: of a probability, or of an output that has no data.
  constexpr double kLeastShift = 1e-6;
  constexpr double kMostShift = 1e-3;
  const Likelihood& likelihood = target_.likelihood;
  Link link{
      likelihood.range(), curved && enabled("curved_links"),
      likelihood.weights(nodes.outputs.column(0), given(nodes.u.slice(0, 1)))};
  if (likelihood.is_custom()) {
    const Vector seen = nodes.outputs.select(likelihood.observed()).data();
    const double most = max_of(seen);
    if (max_of(scaled(seen, -1.0)) <= 0.0) {
      link.range = most <= 1.0 && most > 0.5 ? Noise::Range::kUnit
                                             : Noise::Range::kPositive;
    }
  }
  const bool unit = link.range == Noise::Range::kUnit;
  const double levels = link.range == Noise::Range::kReal ? 1.0 : 0.1;
  for (const int i : likelihood.observed()) {
    double& shift = link.shift[i];
    shift = shift > 0.0 ? levels / shift : 0.0;
    if (unit) shift = std::clamp(shift, kLeastShift, kMostShift);
  }
  if (link.range == Noise::Range::kReal) return link;
  // An output with no data keeps to the range too, if its good runs do.
  const Matrix near = select_columns(nodes.outputs, firm_nodes(nodes));
  for (int i = 0; i < near.rows(); ++i) {
    if (link.shift[i] > 0.0) continue;
    const Vector own = near.row(i);
    if (std::all_of(own.begin(), own.end(), [&](double f) {
          return f > 0.0 && f < (unit ? 1.0 : kInf);
        })) {
      link.shift[i] = kMostShift * quantile(own, 0.0);
    }
  }
  return link;
}

// An output with no data is measured by its own spread.
Vector TrainingSet::weights(const Nodes& nodes, const Link& link) const {
  constexpr int kSome = 8;
  const Likelihood& likelihood = target_.likelihood;
  const Indices near = firm_nodes(nodes);
  const Indices some = thinned(near, kSome);
  Vector out(likelihood.n_outputs());
  for (const int k : some) {
    const Vector f = nodes.outputs.column(k);
    const Vector own = likelihood.weights(f, given(nodes.u.slice(k, k + 1)));
    for (const int i : likelihood.observed()) {
      out[i] += square(own[i] * link.slope(i, f[i])) / length(some);
    }
  }
  const auto unused =
      static_cast<double>(std::count(out.begin(), out.end(), 0.0));
  const Vector spreads =
      unused > 0.0
          ? output_spreads(link.to(select_columns(nodes.outputs, near)))
          : Vector();
  for (int i = 0; i < length(out); ++i) {
    out[i] = out[i] > 0.0 ? std::sqrt(out[i])
                          : 1.0 / (spreads[i] * std::sqrt(unused));
  }
  return likelihood.is_custom() ? scaled(out, shortfall(nodes, link, out))
                                : out;
}

// How much more the likelihood falls than such weights would say.
double TrainingSet::shortfall(const Nodes& nodes, const Link& link,
                              const Vector& weights) const {
  const Indices some = thinned(firm_nodes(nodes), 32);
  const Matrix outputs = select_columns(nodes.outputs, some);
  const Vector fits = target_.likelihood(outputs, given(nodes.u.select(some)));
  const Matrix links = scale_rows(link.to(outputs), weights)
                           .select(target_.likelihood.observed());
  const int top = which_max(fits);
  Vector ratios;
  for (int k = 0; k < length(some); ++k) {
    const double far =
        norm(add_scaled(links.column(k), -1.0, links.column(top)));
    ratios.push_back(std::sqrt(2.0 * (fits[top] - fits[k])) / (far + 1e-100));
  }
  return std::clamp(quantile(ratios, 0.5), 1.0, 1e10);
}

double TrainingSet::misjudgement(const Nodes& nodes,
                                 const Matrix& guesses) const {
  const Indices near = firm_nodes(nodes);
  const Given at = given(nodes.u.select(near));
  const Vector errors =
      add_scaled(target_.likelihood(select_columns(nodes.outputs, near), at),
                 -1.0, target_.likelihood(select_columns(guesses, near), at));
  double total = 0.0;
  for (const double error : errors) {
    total += std::log(1e-4 + (std::isfinite(error) ? square(error) : 1e4));
  }
  return std::exp(0.5 * total / length(near));
}

}  // namespace radisr::calibrate
