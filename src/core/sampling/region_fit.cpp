// How a region refits its chart and its emulator.
#include "../ablation.h"
#include "../emulators/emulator.h"
#include "../numerics/weights.h"
#include "chart_fit.h"
#include "region.h"

namespace radisr::sampling {

namespace {

// A chart is improved as its nodes grow by this factor.
constexpr double kChartGrowth = 1.12;
// Moves that leave both this error and this share of the plain chart's would
// only distort a shape that they cannot describe, such as a ring.
constexpr double kUsefulError = 0.3;
constexpr double kUsefulShare = 0.7;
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
// It is followed as deep as this many nodes, and so many for each axis, lie.
constexpr int kLeastFollowed = 4;
constexpr int kFollowedPerAxis = 3;
// One batch adds at most this to the network's lead, or takes it away, and the
// earlier ones fade by this factor. A few draws then settle nothing.
constexpr double kMostLead = 1.0;
constexpr double kMemory = 0.6;
// The contest ends at this lead, which takes half of the error batch after
// batch, once a chart has had so many times the draws that make it mature.
constexpr double kDecisive = 1.6;
constexpr int kChartsChance = 3;

}  // namespace

// Absolute errors in the weights, which one draw sways less than squares.
double TestDraws::log_loss(const Vector& predicted) const {
  double total = -kInf;
  for (int i = 0; i < length(values); ++i) {
    total = log_add(total, log_gap(values[i], predicted[i]) - log_proposal[i]);
  }
  return total;
}

void Region::move_to(const Chart& next, const Domain& domain) {
  const bool whole = core.size() == 1;
  // Each component is carried over by the tangent at its centre.
  std::vector<Component> all = core.components();
  for (Component& c : all) c.frame = next.forward(chart.back(c.frame, domain));
  core = Mixture(std::move(all));
  frame = whole ? next.forward(chart.back(frame, domain))
                : widened(core.frame(), std::sqrt(flattening(domain.size())));
  chart = next;
}

Chart Region::plain_chart(const Domain& domain) const {
  if (chart.ridge.knots.empty()) {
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
  if (!chart.ridge.knots.empty() && 2 * n_drawn < needs) return;
  if (n < needs || n < kChartGrowth * charted_at || !enabled("charts")) return;
  charted_at = n;
  const double floor = top - bulk_depth(domain.size()) - kChartDepth;
  const Indices high =
      which(all.rows(), [&](int i) { return all_values[i] > floor; });
  if (length(high) > kPlenty * needs) rows = high;
  rows = thinned(rows, needs + kChartNodes);
  const Matrix x = all.select(rows);
  const Vector values = select(all_values, rows);

  const ChartFit best = sampling::fit_chart(chart, x, values, domain, executor);
  const Chart plain = plain_chart(domain);
  const bool useful = best.error < kUsefulError ||
                      best.error < kUsefulShare * chart_error(plain, x, values);
  if (!useful && chart.moves.empty()) return;
  move_to(useful ? best.chart : plain, domain);
}

void Region::fit_emulator(const Matrix& x, const Vector& nodes,
                          const Executor& executor) {
  const int d = x.cols();
  if (nodes.empty()) return;
  Vector log_jacobian;
  const Matrix v = chart.forward(x, log_jacobian);
  const Vector values = add_scaled(nodes, -1.0, log_jacobian);
  const Vector sorted = select(values, order_decreasing(values));
  double depth = kEmulatedDepth + 2.0 * bulk_depth(d) - 0.5 * d;
  for (int i = 0;
       i < std::min(length(sorted), kLeastFollowed + kFollowedPerAxis * d);
       ++i) {
    if (sorted[0] - sorted[i] < kCliff)
      depth = std::max(depth, sorted[0] - sorted[i]);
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

void Region::compare(const TestDraws& test, const Vector& by_network) {
  if (test.values.empty() || !model.has("settings") || left_to_network())
    return;
  Vector log_jacobian;
  const Matrix v = chart.forward(test.x, log_jacobian);
  const Vector own = make_emulator(model)->predict(v, Executor());
  const double gap = test.log_loss(add_scaled(own, 1.0, log_jacobian)) -
                     test.log_loss(by_network);
  if (std::isnan(gap)) return;
  network_lead =
      kMemory * network_lead + std::clamp(gap, -kMostLead, kMostLead);
}

void Region::offer(const Record& refitted, const Domain& domain) {
  network = network_lead > 0.0 ? refitted : Record();
  // Moves that no longer straighten the density would only bend the proposal.
  if (left_to_network() && !chart.moves.empty()) {
    move_to(plain_chart(domain), domain);
  }
}

bool Region::left_to_network() const {
  return network_lead > kDecisive &&
         n_drawn > kChartsChance * maturity(length(frame.centre));
}

}  // namespace radisr::sampling
