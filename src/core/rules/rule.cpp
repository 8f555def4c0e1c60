#include "rule.h"

#include <map>

#include "../numerics/neighbours.h"
#include "../numerics/weights.h"

namespace radisr {

namespace {

struct Rule {
  Vector (*chances)(const Record&, const Candidates&, Rng&);
  bool needs_distance;
};

Rule rule_named(const std::string& kind) {
  const std::map<std::string, Rule> table = {
      {"relative_error", {by_relative_error, false}},
      {"error_and_distance", {by_error_and_distance, true}},
      {"batch_error", {by_batch_error, false}},
      {"resampled", {by_resampling, false}},
      {"threshold", {by_threshold, false}}};
  return table.at(kind);
}

Candidates assess(const Emulator& emulator, const Neighbours& nodes,
                  const Matrix& x, const Vector& values, double top,
                  const Executor& executor) {
  Candidates c{values, emulator.predict(x, executor), values, 0.0,
               nodes.nearest(x, 1).squared};
  for (int i = 0; i < c.size(); ++i) {
    c.log_density[i] -= top;
    c.log_emulated[i] -= top;
    c.log_error[i] = log_gap(c.log_density[i], c.log_emulated[i]);
    c.distance[i] = std::sqrt(c.distance[i]);
  }
  c.log_batch_error = max_of(c.log_error);
  return c;
}

}  // namespace

Indices choose_nodes(const Record& rule, const Emulator& emulator,
                     const std::function<Matrix()>& nodes, const Matrix& x,
                     const Vector& values, double top, Rng& rng,
                     const Executor& executor) {
  // Until some density is positive there is no error to measure.
  if (rule["kind"].text() == "all" || top == -kInf)
    return sequence(0, x.rows());
  const Rule kind = rule_named(rule["kind"].text());
  Neighbours search;
  if (kind.needs_distance) search.add(nodes());
  const Candidates batch = assess(emulator, search, x, values, top, executor);
  if (!rule["sequential"].flag()) {
    const Vector chances = kind.chances(rule, batch, rng);
    return which(x.rows(), [&](int i) { return rng.uniform() < chances[i]; });
  }
  const std::unique_ptr<Emulator> trial = make_emulator(emulator.save());
  return which(x.rows(), [&](int i) {
    executor.check_interrupt();
    const Matrix point = x.slice(i, i + 1);
    Candidates one = assess(*trial, search, point, {values[i]}, top, executor);
    one.log_batch_error = batch.log_batch_error;
    const double chance = kind.chances(rule, one, rng)[0];
    if (!(rng.uniform() < chance)) return false;
    trial->add(point, {values[i]}, executor);
    if (kind.needs_distance) search.add(point);
    return true;
  });
}

}  // namespace radisr
