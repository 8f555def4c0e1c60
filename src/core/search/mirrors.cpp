#include "mirrors.h"

namespace radisr {

namespace {

class Guesses {
 public:
  Guesses(std::vector<Mode> known, const Domain& domain)
      : known_(std::move(known)), domain_(domain) {}

  void add(const Vector& x, double rank) {
    const auto holds = [&](const Mode& mode) {
      return mode.squared_distance(x) < 25.0;
    };
    if (std::any_of(known_.begin(), known_.end(), holds) ||
        !domain_.contains(Matrix(1, length(x), x), 0) ||
        std::find(points_.begin(), points_.end(), x) != points_.end()) {
      return;
    }
    points_.push_back(x);
    ranks_.push_back(rank);
  }

  Matrix best(int most) const {
    Indices order = order_decreasing(ranks_);
    order.resize(std::min(most, length(order)));
    return Matrix::from_rows(select(points_, order), domain_.size());
  }

 private:
  std::vector<Mode> known_;
  const Domain& domain_;
  std::vector<Vector> points_;
  Vector ranks_;
};

// Where the mode's mass reaches one bound, it may go on at the other.
void add_wraps(const Mode& mode, const Domain& domain, Guesses& guesses) {
  const Matrix covariance = multiply_transposed(mode.root, mode.root);
  for (int j = 0; j < domain.size(); ++j) {
    if (domain.bounded[j] == 0) continue;
    const double bound = mode.local.x[j] < 0.5 ? 0.0 : 1.0;
    const double gap = bound - mode.local.x[j];
    if (square(gap) > 25.0 * covariance(j, j)) continue;
    Vector x = domain.clamp(
        add_scaled(mode.local.x, gap / covariance(j, j), covariance.column(j)));
    x[j] = std::abs(1.0 - bound - 0.1 * std::sqrt(covariance(j, j)));
    guesses.add(x, 10.0);
  }
}

void add_sign_changes(const Mode& mode, const Domain& domain,
                      Guesses& guesses) {
  const auto flip = [&](Vector& x, int j) {
    x[j] = -2.0 * domain.offset[j] / domain.scale[j] - x[j];
  };
  Vector all = mode.local.x;
  for (int j = 0; j < domain.size(); ++j) {
    if (domain.family[j] != 0) continue;
    Vector x = mode.local.x;
    flip(x, j);
    guesses.add(x, 1.5);
    if (x[j] > domain.lower(j) && x[j] < domain.upper(j)) flip(all, j);
  }
  guesses.add(all, 1.5);
}

// Exchanges the axes that lie `gap` apart, in runs of one or more pairs. That
// covers parameters listed part by part, and listed kind by kind. Axes with the
// same bounds are the likeliest to be interchangeable.
void add_exchanges(const Mode& mode, const Domain& domain, bool same_bounds,
                   Guesses& guesses) {
  const int d = domain.size();
  const auto moved = [&](int from, int to) {
    return (domain.offset[from] + domain.scale[from] * mode.local.x[from] -
            domain.offset[to]) /
           domain.scale[to];
  };
  const auto alike = [&](int i, int j) {
    return domain.family[i] == domain.family[j] &&
           (!same_bounds || (domain.offset[i] == domain.offset[j] &&
                             domain.scale[i] == domain.scale[j]));
  };
  for (int gap = 1; gap < d; ++gap) {
    for (int first = 0; first + gap < d; ++first) {
      if (!alike(first, first + gap)) continue;
      // A stride of three suits three parts listed kind by kind.
      for (const int stride : {1, 3}) {
        Vector x = mode.local.x;
        std::vector<bool> used(d);
        int pairs = 0;
        for (int i = first; i + gap < d; i += stride) {
          if (used[i] || !alike(i, i + gap)) continue;
          x[i] = moved(i + gap, i);
          x[i + gap] = moved(i, i + gap);
          used[i + gap] = true;
          ++pairs;
          guesses.add(x, (same_bounds ? 2.0 : 0.0) +
                             (pairs == gap ? 1.0 : 0.0) - 0.01 * gap);
        }
        guesses.add(x, same_bounds ? 2.5 : 0.5);
      }
    }
  }
}

// Where two modes differ on a few axes, each of those may have its two values
// whatever the others have.
void add_crossings(const Mode& mode, const Mode& other, Guesses& guesses) {
  const Vector variance =
      add_scaled(row_squares(mode.root), 1.0, row_squares(other.root));
  const Indices apart = which(length(variance), [&](int j) {
    return square(mode.local.x[j] - other.local.x[j]) > 8.0 * variance[j];
  });
  if (length(apart) > 3) return;
  for (const int j : apart) {
    Vector a = mode.local.x;
    Vector b = other.local.x;
    std::swap(a[j], b[j]);
    guesses.add(a, 6.5 - 1.5 * length(apart));
    guesses.add(b, 6.5 - 1.5 * length(apart));
  }
}

}  // namespace

Matrix mirror_images(const Mode& mode, const std::vector<Mode>& others,
                     const Domain& domain, int most) {
  std::vector<Mode> known = others;
  known.push_back(mode);
  Guesses guesses(std::move(known), domain);
  for (const Mode& other : others) add_crossings(mode, other, guesses);
  add_wraps(mode, domain, guesses);
  add_exchanges(mode, domain, true, guesses);
  add_sign_changes(mode, domain, guesses);
  add_exchanges(mode, domain, false, guesses);
  return guesses.best(most);
}

}  // namespace radisr
