#include "search.h"

#include "../numerics/random.h"

namespace radisr {

namespace {

// Shares of the budget: the most that the search takes, on a simple density and
// on a rugged one; the most while its best climb is unfinished or it has first
// claim; and its share of a long run, once it has settled.
constexpr double kShare = 0.45;
constexpr double kRuggedShare = 0.55;
constexpr double kUrgentShare = 0.65;
constexpr double kLastingShare = 0.2;

// Coordinates in which distances across the whole domain can be compared.
Matrix overview(Matrix x, const Domain& domain) {
  for (int j = 0; j < x.cols(); ++j) {
    if (domain.bounded[j] != 0) continue;
    for (int i = 0; i < x.rows(); ++i) x(i, j) = std::asinh(x(i, j)) / 6.0;
  }
  return x;
}

}  // namespace

Matrix Search::spread_points(int n, const Domain& domain, std::uint64_t seed) {
  Rng rng(seed);
  Matrix x = sobol(n, domain.size(), rng, spread_);
  for (int i = 0; i < n; ++i) {
    if (spread_ + i < domain.starts.rows()) {
      x.set_row(i, domain.clamp(domain.starts.row(spread_ + i)));
      continue;
    }
    // An unbounded axis gets Cauchy points, on scales that widen in turn.
    const int turn = (spread_ + i) % 8;
    const double scale = turn < 5 ? 1.0 : std::pow(5.0, turn - 4);
    for (int j = 0; j < domain.size(); ++j) {
      if (domain.bounded[j] != 0) continue;
      x(i, j) = scale * std::tan(kPi * (x(i, j) - 0.5));
      if (domain.family[j] != 0) x(i, j) = 1.5 * std::asinh(x(i, j));
    }
  }
  spread_ += n;
  return x;
}

// Three points in a row with the best one, far too close for any real bend.
Matrix Search::noise_points(const Evaluations& seen, const Domain& domain) {
  probed_ = which_max(seen.values);
  Matrix points(3, domain.size());
  for (int j = 0; j < domain.size(); ++j) {
    const double x = seen.x(probed_, j);
    const double h =
        (x > 0.5 ? -1e-10 : 1e-10) * domain.width(j, x) / (1.0 + j);
    for (int i = 0; i < 3; ++i) points(i, j) = x + (i + 1) * h;
  }
  return points;
}

void Search::read_noise(const Evaluations& seen) {
  const double first = seen.values[probed_];
  const Vector v(seen.values.end() - 3, seen.values.end());
  noise_ = std::hypot(first - 2.0 * v[0] + v[1], v[0] - 2.0 * v[1] + v[2]) /
           std::sqrt(12.0);
  if (!std::isfinite(noise_) || noise_ < 1e-11 * std::abs(first)) noise_ = 0.0;
  // Four values measure it poorly, and too little is the worse mistake.
  if (noise_ > 0.01)
    noise_ = std::min(std::max(noise_, std::min(4.0 * noise_, 0.7)), 10.0);
  // No change at all: the density is flat here, or goes in steps.
  if (v[2] == first && v[0] == first) noise_ = 0.03;
}

// A point that must be climbed from whatever the search has spent: one well
// above every mode, or a guess that came out better than any blind start.
int Search::find_lead(const Evaluations& seen) const {
  const auto fresh = [&](int i) {
    return std::find(tried_.begin(), tried_.end(), i) == tried_.end();
  };
  double highest = best_value();
  for (const Ascent& ascent : ascents_) {
    highest = std::max(highest, ascent.climb().local().value);
  }
  int best = -1;
  double blind = -kInf;
  for (int i = 0; i < seen.size(); ++i) {
    if (seen.roles[i] == kStart) blind = std::max(blind, seen.values[i]);
    if (seen.roles[i] != kDifference &&
        (best < 0 || seen.values[i] > seen.values[best]))
      best = i;
  }
  if (seen.values[best] > highest + 2.0 + 5.0 * noise_ && fresh(best))
    return best;
  int lead = -1;
  // Once a few have led nowhere, only a guess near the top is worth a climb.
  double bar = highest - 8.0;
  if (idle_guesses_ < 3) bar = std::min(bar, 0.5 * (blind + highest));
  for (const int i : guessed_) {
    const Vector x = seen.x.row(i);
    const auto covers = [&](const Mode& mode) {
      return mode.squared_distance(x) < 9.0 + 2.0 * length(x) ||
             explained(x, seen.values[i], mode);
    };
    if (seen.values[i] > bar && fresh(i) &&
        std::none_of(modes_.begin(), modes_.end(), covers)) {
      lead = i;
      bar = seen.values[i];
    }
  }
  return lead;
}

// Prefers a high start that is far from every higher point and earlier start.
int Search::choose_start(const Evaluations& seen, const Domain& domain) {
  Indices candidates = which(seen.size(), [&](int i) {
    return seen.roles[i] == kStart && seen.values[i] > -kInf;
  });
  candidates =
      select(candidates, order_decreasing(select(seen.values, candidates)));
  candidates.resize(
      std::min({length(candidates), length(candidates) / 2 + 4, 400}));
  const Indices landmarks = which(seen.size(), [&](int i) {
    return seen.roles[i] == kStart || seen.roles[i] == kStep;
  });
  std::vector<bool> tried(seen.size());
  for (const int i : tried_) tried[i] = true;
  const Matrix view = overview(seen.x, domain).transposed();

  int start = -1;
  double best_score = -kInf;
  int n_explained = 0;
  for (int rank = 0; rank < length(candidates); ++rank) {
    const int i = candidates[rank];
    if (tried[i]) continue;
    const Vector x = seen.x.row(i);
    if (std::any_of(modes_.begin(), modes_.end(), [&](const Mode& mode) {
          return explained(x, seen.values[i], mode) ||
                 mode.squared_distance(x) < 4.0 + length(x);
        })) {
      ++n_explained;
      continue;
    }
    double nearest = domain.size();
    for (const int k : landmarks) {
      if (!tried[k] && seen.values[k] <= seen.values[i]) continue;
      double squared = 0.0;
      for (int j = 0; j < view.rows(); ++j)
        squared += square(view(j, i) - view(j, k));
      nearest = std::min(nearest, squared);
    }
    const double score = 0.5 * std::log(nearest + 1e-12) -
                         0.8 * std::log(2.0 + rank) / std::sqrt(domain.size());
    if (score > best_score) {
      best_score = score;
      start = i;
    }
  }
  // Where the modes' own quadratics give every start its value, each of those
  // starts has as good as climbed.
  if (start < 0) returns_ = std::max(returns_ + 1, n_explained);
  return start;
}

void Search::begin_climb(int start, const Evaluations& seen,
                         const Domain& domain) {
  tried_.push_back(start);
  Origin origin = seen.roles[start] == kStart ? Origin::kBlind : Origin::kLead;
  if (std::find(guessed_.begin(), guessed_.end(), start) != guessed_.end())
    origin = Origin::kGuess;
  ascents_.emplace_back(
      Climb(seen.x.row(start), seen.values[start], noise_, domain), origin);
  ++started_;
}

// Once the estimate is precise, a missed mode is the only error left to fear,
// and most of all where there has proved to be more than one.
bool Search::has_first_claim(const Budget& budget) const {
  return (budget.adequate && !credible()) ||
         (budget.precise && n_hills() >= 2.0);
}

double Search::share(const Budget& budget) const {
  if (has_first_claim(budget)) return kUrgentShare;
  return budget.precise || length(hills_) + false_starts_ > 2 ? kRuggedShare
                                                              : kShare;
}

bool Search::wants_more(const Budget& budget) const {
  if (!settled()) return true;
  // Resting longer than it must keeps the search's turns few and its batches
  // full. It gives up in the end on a density that has nothing more to show.
  double lasting = budget.precise ? kShare : kLastingShare;
  if (has_first_claim(budget)) lasting = kUrgentShare;
  if (resting_) lasting *= 0.8;
  return spent_ < lasting * budget.n_evals &&
         returns() < 80 + 4 * length(hills_);
}

Request Search::ask(const Evaluations& seen, const Domain& domain,
                    const Budget& budget, std::uint64_t seed) {
  const int d = domain.size();
  Request request;
  asked_.assign(ascents_.size(), 0);
  if (spread_ == 0 || max_of(seen.values) == -kInf) {
    const int first = std::clamp(budget.max_evals / 16, 4, 24 * d + 16);
    const int n = std::max({first, spread_ / 4, budget.batch_size});
    request.add(
        spread_points(std::min(n, budget.left() / (spread_ == 0 ? 2 : 1)),
                      domain, seed),
        kStart);
    spent_ = request.x.rows();  // Finding the support is not held against it.
    if (request.x.rows() > 0) return request;
  }
  if (max_of(seen.values) == -kInf) return request;
  if (std::isnan(noise_) && budget.left() > 20) {
    request.add(noise_points(seen, domain), kDifference);
    return request;
  }

  const bool urgent =
      find_lead(seen) >= 0 ||
      std::any_of(ascents_.begin(), ascents_.end(), [&](const Ascent& a) {
        return a.climb().local().value > best_value() - kRealMass;
      });
  const double most = urgent ? kUrgentShare : share(budget);
  const double reserve = has_first_claim(budget) ? 0.1 : (urgent ? 0.18 : 0.25);
  const double room = std::min(most * budget.max_evals - spent_,
                               budget.left() - reserve * budget.max_evals);
  const Search before = *this;
  if (room > 0.0 && !std::isnan(noise_)) {
    const bool more =
        wants_more(budget) && spent_ < share(budget) * budget.max_evals;
    const int abreast =
        std::clamp(std::max(static_cast<int>(room / (50 * (d + 2))),
                            budget.batch_size / (2 * d)),
                   1, budget.batch_size > 0 ? 6 : 3);
    const int lead = find_lead(seen);
    if (lead >= 0 && length(ascents_) <= abreast)
      begin_climb(lead, seen, domain);
    bool exhausted = false;
    while (more && !exhausted && length(ascents_) < abreast) {
      const int start = choose_start(seen, domain);
      exhausted = start < 0;
      if (!exhausted) begin_climb(start, seen, domain);
    }
    asked_.clear();
    for (Ascent& ascent : ascents_) {
      const Request part = ascent.ask(domain);
      asked_.push_back(part.x.rows());
      request.x.append(part.x);
      append(request.roles, part.roles);
    }
    append(guessed_,
           sequence(seen.size() + request.x.rows(),
                    seen.size() + request.x.rows() + guesses_.rows()));
    request.add(guesses_, kStep);
    guesses_ = Matrix();
    if (more && (exhausted || spread_ < 0.12 * spent_)) {
      request.add(spread_points(4 * d + 4, domain, seed), kStart);
    }
  }
  if (request.x.rows() == 0 ||
      request.x.rows() > room + 0.05 * budget.max_evals) {
    if (request.x.rows() > 0) *this = before;
    rest(seen, domain);
    return {};
  }
  resting_ = false;
  spent_ += request.x.rows();
  return request;
}

void Search::rest(const Evaluations& seen, const Domain& domain) {
  resting_ = true;
  for (const Ascent& ascent : ascents_) {
    const Mode mode = ascent.mode(domain);
    const bool known =
        std::any_of(modes_.begin(), modes_.end(), [&](const Mode& m) {
          return m.local.x == mode.local.x || joins(ascent.climb(), m);
        });
    if (!known && mode.local.value > best_value() - kRealMass) {
      record_mode(mode, ascent.origin(), domain);
    }
  }
  if (!modes_.empty()) return;
  const int best = which_max(seen.values);
  const int d = domain.size();
  Quadratic local{seen.x.row(best), seen.values[best], Vector(d), Matrix(d, d)};
  for (int j = 0; j < d; ++j) {
    local.curvature(j, j) = 16.0 / square(domain.width(j, local.x[j]));
  }
  modes_.push_back({local, local.spread(domain)});
}

void Search::tell(const Evaluations& seen, const Domain& domain, int n_new) {
  if (std::isnan(noise_) && probed_ >= 0) read_noise(seen);
  auto at = seen.values.end() - n_new;
  for (int k = 0; k < length(asked_); ++k) {
    if (asked_[k] > 0) ascents_[k].tell(Vector(at, at + asked_[k]), domain);
    at += asked_[k];
  }
  review(domain);
}

}  // namespace radisr
