#include "chart_fit.h"

#include <stdexcept>

#include "../ablation.h"
#include "candidates.h"

namespace radisr::sampling {

namespace {

// Nodes to spare beyond the number of coefficients.
constexpr int kSpare = 8;
// Moves that agree to first order are told apart by trying this many.
constexpr int kRivals = 3;
// The moves that one fit may add, and that a chart may have.
constexpr int kMostNew = 12;
constexpr int kMostMoves = 60;

// Shears that act on a thinner axis than those that drive them come first, in
// the order of their axes. Each is then driven by axes already straightened.
Chart with(Chart chart, const Move& move) {
  const auto rank = [&](const Move& m) {
    const bool ordered =
        m.kind == Move::kShear && (m.by.empty() || m.axis > m.by.back());
    return std::pair(m.kind, ordered ? m.axis : length(chart.centre));
  };
  const auto later = [&](const Move& other) {
    return rank(other) > rank(move);
  };
  chart.moves.insert(
      std::find_if(chart.moves.begin(), chart.moves.end(), later), move);
  return chart;
}

// In units of the price of a move.
double worth(const Regression& regression, const Trial& richer,
             const Trial& poorer) {
  return std::log(poorer.squares / richer.squares) / regression.price(richer);
}

// Products of parameters are straight only once all of them are in logs, which
// no single move shows. So every log and every way back from one is tried at
// once: from nothing, and from the logs of the user's own values.
Trial with_all_logs(const Regression& regression, const Trial& trial,
                    const Domain& domain) {
  constexpr int kSteps = 8;
  constexpr double kNoticeable = 0.01;  // A bend over one sd.
  Trial best = trial;
  int added = 0;
  for (const bool from_logs : {false, true}) {
    Chart chart = trial.chart;
    bool any = !from_logs;
    added = 0;
    for (int k = 0; k < domain.size(); ++k) {
      std::optional<Move> move = log_move(k, chart, domain);
      if (!move || move->limits[1] - move->limits[0] < kNoticeable) continue;
      if (from_logs && move->kind == Move::kLog && domain.origin(k) <= 0.0 &&
          domain.family[k] == 0) {
        move->theta[0] = chart.unit[k] / (chart.centre[k] - domain.origin(k));
        any = true;
      }
      chart = with(chart, *move);
      ++added;
    }
    if (!any || added == 0 || regression.freedom(trial) < added + kSpare / 2)
      continue;
    Trial next = regression.polish(regression.fit(chart), kSteps);
    if (next.squares < best.squares) best = std::move(next);
  }
  return worth(regression, best, trial) > 1.0 && enabled("joint_logs") ? best
                                                                       : trial;
}

// The best of a few single moves, if it earns its place.
bool add_one(const Regression& regression, const Candidates& candidates,
             Trial& trial) {
  constexpr int kSteps = 3;
  // The first order may understate a move's worth.
  const double needed =
      -trial.squares * std::expm1(-regression.price(trial) / 3.0);
  const Vector cuts = candidates.cuts();
  std::vector<Move> rivals;
  for (const int c : order_decreasing(cuts)) {
    if (length(rivals) == kRivals || cuts[c] < needed) break;
    rivals.push_back(candidates.move(c));
  }
  Trial best;
  for (const Move& move : rivals) {
    Trial next =
        regression.polish(regression.fit(with(trial.chart, move)), kSteps);
    if (next.squares < best.squares) best = std::move(next);
  }
  if (!(worth(regression, best, trial) > 1.0)) return false;
  trial = std::move(best);
  return true;
}

ChartFit improve(const Chart& start, const Matrix& x, const Vector& values,
                 const Domain& domain, const Executor& executor) {
  constexpr int kFullPolish = 6;
  Regression regression(start, x, values);
  Trial trial = regression.fit(start);
  if (trial.residuals.empty()) return {start, kInf};
  trial = regression.reweigh(trial);
  if (trial.residuals.empty()) return {start, kInf};
  if (start.moves.empty() && start.ridge.knots.empty())
    trial = with_all_logs(regression, trial, domain);
  trial = regression.reweigh(regression.polish(trial, kFullPolish));

  for (int added = 0; added < kMostNew; ++added) {
    executor.check_interrupt();
    if (regression.error(trial) < kGoodEnough ||
        regression.freedom(trial) < kSpare ||
        length(trial.chart.moves) >= kMostMoves) {
      break;
    }
    if (!add_one(regression, Candidates(regression, trial, domain), trial))
      break;
    trial = regression.reweigh(trial);
  }
  return {trial.chart, regression.error(trial)};
}

}  // namespace

int chart_needs(int d) { return n_quadratic(d) + kSpare; }

double chart_error(const Chart& chart, const Matrix& x, const Vector& values) {
  Regression regression(chart, x, values);
  return regression.error(regression.reweigh(regression.fit(chart)));
}

// A chart that has collapsed along an axis sends the nodes beyond any number.
// That is one more chart that does not fit, and no reason to end a run.
ChartFit fit_chart(const Chart& start, const Matrix& x, const Vector& values,
                   const Domain& domain, const Executor& executor) {
  try {
    return improve(start, x, values, domain, executor);
  } catch (const std::range_error&) {
    return {start, kInf};
  }
}

}  // namespace radisr::sampling
