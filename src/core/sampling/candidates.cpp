#include "candidates.h"

namespace radisr::sampling {

namespace {

constexpr int kMostDegree = 7;
// Past this many candidates, a rough score picks those worth an exact one.
constexpr int kMostScored = 320;
// The middle of an axis, which its tails' powers leave alone, in its sd.
constexpr double kMiddle = 2.0;

// Across a thin ridge, any move on one of the user's axes is a large bend. It
// would stand in poorly for the shear that is wanted.
bool suits(const Move& move, const Chart& chart) {
  constexpr double kThin = 15.0;  // An axis's sd over its conditional sd.
  // Nothing may come before a ridge, which was traced in the user's axes.
  if (!chart.ridge.knots.empty()) return move.kind >= Move::kShear;
  const bool orderly =
      move.kind == Move::kShear
          ? move.by.empty() || move.axis > move.by.back()
          : move.kind != Move::kAxisTails && move.kind != Move::kAxisShear;
  return orderly || max_of(row_squares(chart.mix)) < square(kThin);
}

Move tails_move(Move::Kind kind, int axis, const Regression& regression,
                const Tangent& tangent) {
  const Matrix column(regression.size(), 1, tangent.v[kind].column(axis));
  const Moments moments = weighted_moments(column, regression.squared_trust());
  const double middle = kMiddle * std::sqrt(moments.covariance(0, 0)) + kRidge;
  return {kind, axis, {}, {1.0, 1.0}, {middle}};
}

// Every simple move, and each shear's product with one more factor. Those come
// first, and `n_first` counts them.
std::vector<Move> possible_moves(const Regression& regression,
                                 const Chart& chart, const Tangent& tangent,
                                 const Domain& domain, int& n_first) {
  const int d = domain.size();
  std::vector<Move> out;
  const auto offer = [&](Move move, bool check) {
    std::sort(move.by.begin(), move.by.end());
    const auto same = [&](const Move& other) {
      return other.kind == move.kind && other.axis == move.axis &&
             other.by == move.by;
    };
    if (!suits(move, chart) ||
        std::count(move.by.begin(), move.by.end(), move.axis) > 0 ||
        std::any_of(chart.moves.begin(), chart.moves.end(), same) ||
        (check && std::any_of(out.begin(), out.end(), same))) {
      return;
    }
    move.limits.resize(std::max(move.limits.size(), move.by.size()), kInf);
    out.push_back(std::move(move));
  };
  for (int k = 0; k < d; ++k) {
    if (const std::optional<Move> move = log_move(k, chart, domain)) {
      offer(*move, false);
    }
    for (const Move::Kind kind : {Move::kAxisTails, Move::kTails}) {
      offer(tails_move(kind, k, regression, tangent), false);
    }
    if (d > 2) offer({Move::kScale, Move::kAllAxes, {k}, {0.0}, {}}, false);
    offer({Move::kShear, k, {}, {0.0}, {}}, false);
  }
  for (const Move& move : chart.moves) {
    if (!move.shears() || length(move.by) < 2) continue;
    for (int k = 0; k < d; ++k) {
      if (length(move.by) > 2) {
        offer({move.kind, k, move.by, {0.0}, {}}, true);
      }
      Indices by = move.by;
      by.push_back(k);
      if (length(by) <= kMostDegree) {
        offer({move.kind, move.axis, by, {0.0}, {}}, true);
      }
    }
  }
  n_first = length(out);
  for (int k = d - 1; k >= 0; --k) {
    for (int i = 0; i < d; ++i) {
      offer({Move::kScale, k, {i}, {0.0}, {}}, false);
      offer({Move::kShear, k, {i}, {0.0}, {}}, false);
      for (int j = 0; j <= i; ++j) {
        offer({Move::kShear, k, {j, i}, {0.0}, {}}, false);
      }
      offer({Move::kAxisShear, k, {i, i}, {0.0}, {}}, false);
    }
  }
  return out;
}

}  // namespace

std::optional<Move> log_move(int k, const Chart& chart, const Domain& domain) {
  const double unit = chart.unit[k];
  if (domain.walled(k)) {
    const double at = chart.centre[k];
    return Move{Move::kLog, k, {}, {0.0}, {-unit / (1.0 - at), unit / at}};
  }
  if (!domain.open_log(k)) return std::nullopt;
  return Move{Move::kExp, k, {}, {0.0}, {0.0, unit * domain.scale[k]}};
}

Candidates::Candidates(const Regression& regression, const Trial& trial,
                       const Domain& domain)
    : tangent_(regression.tangent(trial)), residuals_(trial.residuals) {
  int n_first = 0;
  const std::vector<Move> all =
      possible_moves(regression, trial.chart, tangent_, domain, n_first);
  const auto slopes = [&](const Move& move) {
    return regression.weighted(move, tangent_.v[move.kind],
                               tangent_.adjoint[move.kind]);
  };
  const int most = std::max(kMostScored, n_first + kMostScored / 4);
  Vector rough(all.size(), kInf);
  for (int c = n_first; c < length(all) && length(all) > most; ++c) {
    const Vector slope = slopes(all[c])[0];
    rough[c] = square(dot(slope, residuals_)) / (dot(slope, slope) + kRidge);
  }
  Indices scored = order_decreasing(rough);
  scored.resize(std::min(length(scored), most));
  moves_ = select(all, scored);
  Vector raw;
  for (const Move& move : moves_) {
    first_.push_back(length(least_));
    for (const Vector& slope : slopes(move)) {
      append(raw, slope);
      least_.push_back(std::sqrt(kRidge) * dot(slope, slope) + kRidge);
    }
  }
  columns_ = outside({regression.size(), length(least_), std::move(raw)},
                     tangent_.basis);
  if (trial.n_theta() == 0) return;
  columns_ = outside(
      std::move(columns_),
      solve_rows(tangent_.by_theta, gram_root(tangent_.by_theta, kRidge)));
}

Vector Candidates::cuts() const {
  Vector out;
  for (int c = 0; c < length(moves_); ++c) {
    const Vector along = multiply(residuals_, directions(c));
    const double cut = dot(along, along);
    out.push_back(std::isfinite(cut) ? cut : 0.0);
  }
  return out;
}

Matrix Candidates::directions(int c) const {
  std::vector<Vector> out;
  for (int at = first_[c]; length(out) < length(moves_[c].theta); ++at) {
    Vector column = columns_.column(at);
    if (!out.empty()) column = add_scaled(column, -dot(column, out[0]), out[0]);
    const double size = std::sqrt(dot(column, column) + least_[at]);
    out.push_back(scaled(std::move(column), 1.0 / size));
  }
  return from_columns(out, columns_.rows());
}

}  // namespace radisr::sampling
