#include "mirrors.h"

#include "../ablation.h"

namespace radisr::search {

namespace {

// A point this many sd from a mode is part of it.
constexpr double kWithin = 5.0;
// The order in which the kinds of guess are tried, the likeliest first.
constexpr double kWrapRank = 10.0;
constexpr double kCrossingRank = 6.5;
constexpr double kSameBoundsRank = 2.0;
constexpr double kSignRank = 1.5;
constexpr double kWholePartRank = 1.0;
constexpr double kEveryPairRank = 0.5;
constexpr double kRankPerGap = 0.01;
// Modes differ on an axis if they lie this many squared sd apart along it, and
// are crossed if they differ on so few.
constexpr double kApart = 8.0;
constexpr int kMostCrossed = 3;

class Ranking {
 public:
  Ranking(std::vector<Mode> known, const Domain& domain, int held)
      : known_(std::move(known)), domain_(domain), held_(held) {}

  void add(const Vector& x, double rank) {
    const auto holds = [&](const Mode& mode) {
      return mode.squared_distance(x, domain_) < square(kWithin);
    };
    if (std::any_of(known_.begin(), known_.end(), holds) ||
        !domain_.contains(x) ||
        std::find(points_.begin(), points_.end(), x) != points_.end()) {
      return;
    }
    points_.push_back(x);
    ranks_.push_back(rank);
  }

  int held() const { return held_; }

  std::vector<Vector> best(int most) const {
    Indices order = order_decreasing(ranks_);
    order.resize(std::min(most, length(order)));
    return select(points_, order);
  }

 private:
  std::vector<Mode> known_;
  const Domain& domain_;
  int held_;
  std::vector<Vector> points_;
  Vector ranks_;
};

// Where the mode's mass reaches one bound, it may go on at the other.
void add_wraps(const Mode& mode, const Domain& domain, Ranking& guesses) {
  const Matrix covariance = multiply_transposed(mode.root, mode.root);
  for (int j = 0; j < domain.size(); ++j) {
    if (!domain.walled(j)) continue;
    const double bound = mode.x[j] < 0.5 ? 0.0 : 1.0;
    const double gap = bound - mode.x[j];
    if (square(gap) > square(kWithin) * covariance(j, j) ||
        !enabled("wrapped_images"))
      continue;
    Vector x = domain.clamp(
        add_scaled(mode.x, gap / covariance(j, j), covariance.column(j)));
    x[j] = std::abs(1.0 - bound - 0.5 * std::sqrt(covariance(j, j)));
    guesses.add(x, kWrapRank);
  }
}

void add_sign_changes(const Mode& mode, const Domain& domain,
                      Ranking& guesses) {
  const auto flip = [&](Vector& x, int j) {
    x[j] = -2.0 * domain.offset[j] / domain.scale[j] - x[j];
  };
  Vector all = mode.x;
  for (int j = 0; j < domain.size(); ++j) {
    if (domain.family[j] != 0 || j == guesses.held()) continue;
    Vector x = mode.x;
    flip(x, j);
    guesses.add(x, kSignRank);
    if (x[j] > domain.lower(j) && x[j] < domain.upper(j)) flip(all, j);
  }
  guesses.add(all, kSignRank);
}

// Exchanges the axes that lie `gap` apart, in runs of one or more pairs. That
// covers parameters listed part by part, and listed kind by kind. Axes with the
// same bounds are the likeliest to be interchangeable.
void add_exchanges(const Mode& mode, const Domain& domain, bool same_bounds,
                   Ranking& guesses) {
  const int d = domain.size();
  const double rank = same_bounds ? kSameBoundsRank : 0.0;
  const auto moved = [&](int from, int to) {
    return (domain.offset[from] + domain.scale[from] * mode.x[from] -
            domain.offset[to]) /
           domain.scale[to];
  };
  const auto alike = [&](int i, int j) {
    return domain.family[i] == domain.family[j] && i != guesses.held() &&
           j != guesses.held() &&
           (!same_bounds || (domain.offset[i] == domain.offset[j] &&
                             domain.scale[i] == domain.scale[j]));
  };
  for (int gap = 1; gap < d; ++gap) {
    for (int first = 0; first + gap < d; ++first) {
      if (!alike(first, first + gap) || !enabled("exchanged_images")) continue;
      Vector x = mode.x;
      std::vector<bool> used(d);
      int pairs = 0;
      for (int i = first; i + gap < d; ++i) {
        if (used[i] || !alike(i, i + gap)) continue;
        x[i] = moved(i + gap, i);
        x[i + gap] = moved(i, i + gap);
        used[i + gap] = true;
        ++pairs;
        guesses.add(x, rank + (pairs == gap ? kWholePartRank : 0.0) -
                           kRankPerGap * gap);
      }
      guesses.add(x, rank + kEveryPairRank);
    }
  }
}

// Where two modes differ on a few axes, each of those may have its two values
// whatever the others have.
void add_crossings(const Mode& mode, const Mode& other, Ranking& guesses) {
  const Vector variance =
      add_scaled(row_squares(mode.root), 1.0, row_squares(other.root));
  const Indices apart = which(length(variance), [&](int j) {
    return square(mode.x[j] - other.x[j]) > kApart * variance[j];
  });
  if (length(apart) > kMostCrossed || !enabled("crossover")) return;
  for (const int j : apart) {
    Vector a = mode.x;
    Vector b = other.x;
    std::swap(a[j], b[j]);
    guesses.add(a, kCrossingRank - kSignRank * length(apart));
    guesses.add(b, kCrossingRank - kSignRank * length(apart));
  }
}

}  // namespace

std::vector<Vector> ridge_places(const Mode& mode, const Vector& axis,
                                 const Domain& domain) {
  // Halfway to the bounds, but between so many standard deviations.
  constexpr double kNearest = 5.0;
  constexpr double kFurthest = 20.0;
  std::vector<Vector> out;
  for (const double side : {-1.0, 1.0}) {
    const double reach =
        std::min(0.5 * domain.room(mode.x, scaled(axis, side)), kFurthest);
    const Vector x = domain.clamp(add_scaled(mode.x, side * reach, axis));
    if (mode.squared_distance(x, domain) > square(kNearest)) out.push_back(x);
  }
  return out;
}

std::vector<Vector> places_beyond(const Mode& mode, const Mode& last,
                                  const Domain& domain) {
  constexpr double kFurthest = 6.0;  // Times the way between the two.
  const Vector way = domain.gap(last.x, mode.x);
  const double room = std::min(domain.room(mode.x, way), kFurthest);
  return {domain.clamp(add_scaled(mode.x, room / 3.0, way)),
          domain.clamp(add_scaled(mode.x, 2.0 * room / 3.0, way))};
}

std::vector<Vector> mirror_images(const Mode& mode,
                                  const std::vector<Mode>& others,
                                  const Domain& domain, int held, int most) {
  std::vector<Mode> known = others;
  known.push_back(mode);
  Ranking guesses(std::move(known), domain, held);
  for (const Mode& other : others) add_crossings(mode, other, guesses);
  add_wraps(mode, domain, guesses);
  add_exchanges(mode, domain, true, guesses);
  if (enabled("sign_images")) add_sign_changes(mode, domain, guesses);
  add_exchanges(mode, domain, false, guesses);
  return guesses.best(most);
}

}  // namespace radisr::search
