// How a region refits its chart and its emulator.
#include <array>

#include "../emulators/emulator.h"
#include "../numerics/weights.h"
#include "chart_fit.h"
#include "region.h"

namespace radisr::sampling {

namespace {

// A chart is improved as its nodes grow by the first factor, and raced against
// a new one as they grow by the second.
constexpr double kChartGrowth = 1.12;
constexpr double kRenewGrowth = 1.9;
// A chart fails its trial if it errs this many times more, and the old one is
// then kept until the nodes have grown by the second factor.
// Only an emulator that errs less than the last has anything to lose.
constexpr double kWorking = 0.45;
constexpr double kWorse = 1.3;
constexpr double kRest = 1.3;
// Moves that leave both this error and this share of the plain chart's would
// only distort a shape that they cannot describe, such as a ring.
constexpr double kUsefulError = 0.3;
constexpr double kUsefulShare = 0.7;
// A node is high down to this far below the bulk. Past the range of those, and
// this share of it more, the emulator falls like a normal with the last share
// of it as its sd.
constexpr double kHigh = 6.0;
constexpr double kBeyondKnown = 0.1;
constexpr double kFall = 0.08;
// Deeper nodes say nothing of a ridge's course.
constexpr double kDeepestCharted = 2000.0;
// Once it has this many times its needs within this depth of the bulk, deeper
// nodes would only bend its top.
constexpr int kPlenty = 8;
constexpr double kChartDepth = 15.0;
// A chart is fitted to this many nodes beyond its needs, at most.
constexpr int kChartNodes = 450;
// The emulator follows the density this far below the bulk, and further while
// few nodes are that high, but not over a cliff.
constexpr double kEmulatedDepth = 25.0;
constexpr double kCliff = 1e4;
// Its nodes, by default. A refit costs their cube.
constexpr double kNodes = 400.0;
constexpr double kNodesPerAxis = 30.0;
constexpr double kMostNodes = 1700.0;
// An emulator has stalled if it errs by this much after so many times the draws
// that make it mature. Its challenger is tested on at least so many draws.
constexpr double kStalled = 0.3;
constexpr int kLearning = 3;
constexpr int kLeastTest = 10;

Indices charted_rows(const Vector& values, int d) {
  const double floor = max_of(values) - bulk_depth(d) - kChartDepth;
  return which(length(values), [&](int i) { return values[i] > floor; });
}

}  // namespace

// Absolute errors in the weights, which one draw sways less than squares.
double TestDraws::log_loss(const Vector& predicted) const {
  double total = -kInf;
  for (int i = 0; i < length(values); ++i) {
    total = log_add(total, log_gap(values[i], predicted[i]) - log_proposal[i]);
  }
  return total;
}

void Region::rein_in(const Matrix& v, Vector& log_density) const {
  for (int j = 0; j < length(known_from); ++j) {
    const double range = known_to[j] - known_from[j];
    const double from = known_from[j] - kBeyondKnown * range;
    const double to = known_to[j] + kBeyondKnown * range;
    for (int i = 0; i < v.rows(); ++i) {
      const double beyond = std::max({from - v(i, j), v(i, j) - to, 0.0});
      log_density[i] -= 0.5 * square(beyond / (kFall * range));
    }
  }
}

void Region::forget_emulator() {
  if (model.has("settings")) model = Record(model["settings"]);
}

void Region::move_to(const Chart& next, const Domain& domain) {
  const bool whole = core.size() == 1;
  core = carried(core, chart, next, domain);
  frame = whole ? next.forward(chart.back(frame, domain))
                : widened(core.frame(), std::sqrt(flattening(domain.size())));
  chart = next;
}

Chart Region::plain_chart(const Domain& domain) const {
  if (chart.spine.knots.empty()) {
    return Chart::of(chart.back(frame, domain), domain);
  }
  Chart plain = chart;
  plain.moves.clear();
  return plain;
}

void Region::fit_chart(const Matrix& all, const Vector& all_values,
                       const Domain& domain, const Executor& executor) {
  const int needs = chart_needs(domain.size());
  const double top = max_of(all_values);
  Indices rows = which(
      all.rows(), [&](int i) { return all_values[i] > top - kDeepestCharted; });
  const int n = length(rows);
  // The nodes of a trace are too regular to say what else a chart needs.
  if (!chart.spine.knots.empty() && 2 * n_drawn < needs) return;
  if (n < needs || n < kChartGrowth * charted_at) return;
  charted_at = n;
  const Indices high = charted_rows(all_values, domain.size());
  if (length(high) > kPlenty * needs) rows = high;
  rows = thinned(rows, needs + kChartNodes);
  const Matrix x = all.select(rows);
  const Vector values = select(all_values, rows);

  const double before = chart_error(chart, x, values);
  ChartFit best = sampling::fit_chart(chart, x, values, domain, executor);
  const Chart plain = plain_chart(domain);
  bool renewed = false;
  if (renewed_at == 0) renewed_at = n;
  if (n > kRenewGrowth * renewed_at) {
    renewed_at = n;
    const ChartFit rival =
        sampling::fit_chart(plain, x, values, domain, executor);
    renewed = rival.error < best.error;
    if (renewed) best = rival;
  }
  if (!(best.error < kUsefulError) &&
      !(best.error < kUsefulShare * chart_error(plain, x, values))) {
    if (chart.moves.empty()) return;
    best.chart = plain;
    renewed = true;
  }
  const auto same = [](const Move& a, const Move& b) {
    return a.kind == b.kind && a.axis == b.axis && a.by == b.by;
  };
  if (mature() && error < kWorking && former.empty() && model.has("settings") &&
      (renewed ||
       !std::equal(chart.moves.begin(), chart.moves.end(),
                   best.chart.moves.begin(), best.chart.moves.end(), same))) {
    const Region now = *this;
    former = {now};
  }
  move_to(best.chart, domain);
  // The emulator's hyperparameters describe what the old chart left over.
  if (renewed || best.error < 0.5 * before) forget_emulator();
}

void Region::fit_emulator(const Matrix& x, const Vector& nodes,
                          const Executor& executor) {
  const int d = x.cols();
  if (nodes.empty()) return;
  Vector log_jacobian;
  const Matrix v = chart.forward(x, log_jacobian);
  const Vector values = add_scaled(nodes, -1.0, log_jacobian);
  const Vector sorted = select(values, order_decreasing(values));
  double depth = kEmulatedDepth + 0.5 * d + 3.0 * std::sqrt(d);
  for (int i = 0; i < std::min(length(sorted), 4 + 3 * d); ++i) {
    if (sorted[0] - sorted[i] < kCliff)
      depth = std::max(depth, sorted[0] - sorted[i]);
  }
  known_from.clear();
  known_to.clear();
  const Matrix high = v.select(which(v.rows(), [&](int i) {
    return values[i] > sorted[0] - bulk_depth(d) - kHigh;
  }));
  const bool bent = std::any_of(chart.moves.begin(), chart.moves.end(),
                                [](const Move& m) { return length(m.by) > 1; });
  for (int j = 0; j < d && bent && high.rows() > 2 * d; ++j) {
    known_from.push_back(-max_of(scaled(high.column(j), -1.0)));
    known_to.push_back(max_of(high.column(j)));
  }
  Record start = model;
  Record settings = model.has("settings") ? model["settings"] : model;
  settings.set("depth", depth);
  if (settings.has("max_nodes") && std::isnan(settings["max_nodes"].number())) {
    settings.set("max_nodes", std::min(kNodes + kNodesPerAxis * d, kMostNodes));
  }
  start = model.has("settings") ? start.set("settings", settings) : settings;

  const std::unique_ptr<Emulator> emulator = make_emulator(start);
  emulator->set_frame(frame.centre, frame.root);
  emulator->fit(v, values, executor);
  model = emulator->snapshot();
}

Vector Region::predict(const Matrix& x) const {
  Vector log_jacobian;
  const Matrix v = chart.forward(x, log_jacobian);
  return add_scaled(log_jacobian, 1.0,
                    make_emulator(model)->predict(v, Executor()));
}

bool Region::stalled() const {
  return n_drawn > kLearning * maturity(length(frame.centre)) &&
         error > kStalled && error < kInf && former.empty() &&
         model.has("settings") && n_drawn > kRest * challenged_at;
}

void Region::challenge(const Matrix& x, const Vector& values,
                       const TestDraws& test, const Domain& domain,
                       const Executor& executor) {
  const int d = domain.size();
  challenged_at = n_drawn;
  const Indices rows =
      thinned(charted_rows(values, d), chart_needs(d) + kChartNodes);
  if (length(rows) < chart_needs(d) || length(test.values) < kLeastTest) return;
  const ChartFit fresh =
      sampling::fit_chart(plain_chart(domain), x.select(rows),
                          select(values, rows), domain, executor);
  if (fresh.error == kInf) return;
  Region rival = *this;
  rival.move_to(fresh.chart, domain);
  rival.forget_emulator();
  rival.fit_emulator(x, values, executor);
  const double ratio =
      test.log_loss(rival.predict(test.x)) - test.log_loss(test.log_emulated);
  if (!(ratio + std::log(kWorse) < 0.0)) return;
  rival.former = {*this};
  *this = std::move(rival);
}

void Region::end_trial(const TestDraws& test) {
  if (former.empty()) return;
  Region old = std::move(former[0]);
  former.clear();
  if (!(test.log_loss(test.log_emulated) >
        test.log_loss(old.predict(test.x)) + std::log(kWorse))) {
    return;
  }
  old.share = share;
  old.n_drawn = n_drawn;
  old.tails = tails;
  old.charted_at = static_cast<int>(kRest * charted_at);
  *this = std::move(old);
}

}  // namespace radisr::sampling
