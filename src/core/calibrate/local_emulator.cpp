#include "local_emulator.h"

#include "../ablation.h"

namespace radisr::calibrate {

namespace {

// A process is tuned again when its firm nodes have grown by this factor, or
// the depth has changed by the second. It chooses its link again at the third.
constexpr double kRetuneAt = 1.2;
constexpr double kRetuneDepth = 1.65;
constexpr double kRelinkAt = 1.8;
constexpr int kFirstSteps = 30;
constexpr int kLaterSteps = 15;

// Networks take over from a process that misses by this many units, once the
// rounds have made so many runs, and so many more for each parameter.
constexpr double kOutgrown = 0.5;
constexpr int kForNetworks = 150;
constexpr int kForEachParameter = 15;
// Two, so that each shows where the other makes things up.
constexpr int kNetworks = 2;
// What their variance takes from the log likelihood, as an error of the outputs
// would.
constexpr double kWariness = 0.15;
// Their steps for each new run, and besides.
constexpr double kStepsPerRun = 5;
constexpr double kLeastSteps = 300;
// They start anew when the runs have grown by this factor, or the depth has
// fallen by the second, as their scales no longer suit.
constexpr double kAnewAt = 3.0;
constexpr double kAnewDepth = 30.0;
// The nodes that choose their scores.
constexpr int kMostInBasis = 600;

// Longer outputs than this get a polynomial likelihood if it is within the
// second, or if they are longer than the third.
constexpr int kLongOutput = 300;
constexpr double kTaylorError = 1.0;
constexpr int kVeryLongOutput = 5000;

// A run this many depths down is a false fit, if the emulator puts it within
// one.
constexpr double kFalseDepths = 2.0;
constexpr int kMostClassified = 500;
constexpr int kMostSuspects = 4000;

Training whole_training(const TrainingSet& runs,
                        const OutputEmulator& emulator) {
  const Indices& rows = runs.ranked();
  const Target& target = runs.target();
  Training all{Matrix(length(rows), target.d()),
               Matrix(length(rows), emulator.n_scores()),
               {}};
  Executor().for_blocks(
      length(rows), points_at_once(target.likelihood.n_outputs()),
      [&](int begin, int end) {
        const Training part = emulator.training(
            runs.nodes({rows.begin() + begin, rows.begin() + end}));
        all.u.set_slice(begin, part.u);
        all.y.set_slice(begin, part.y);
        append(all.slack, part.slack);
      });
  return all;
}

Taylor taylor_for(const TrainingSet& runs, const OutputEmulator& emulator,
                  const Matrix& sample) {
  Taylor taylor(runs, emulator, sample);
  const bool serves = taylor.error() < kTaylorError * square(runs.unit()) ||
                      runs.target().likelihood.n_outputs() > kVeryLongOutput;
  if (!serves || taylor.is_confounded()) return {};
  return taylor;
}

}  // namespace

LocalEmulator::LocalEmulator(const TrainingSet& runs, const Matrix& sample,
                             const LocalEmulator& last)
    : top_(runs.noise().log_likelihood),
      n_runs_(length(runs.goal().fits)),
      tuned_with_(last.tuned_with_),
      linked_with_(std::min(last.linked_with_, runs.n_firm())),
      depth_(last.depth_) {
  if (last.is_outgrown(runs)) {
    train_networks(runs, last);
  } else {
    fit_process(runs, last);
  }
  if (runs.target().likelihood.n_outputs() > kLongOutput)
    taylor_ = taylor_for(runs, emulator_, sample);
  classifier_ = classifier_for(runs, last.classifier_);
}

bool LocalEmulator::is_outgrown(const TrainingSet& runs) const {
  if (emulator_.has_network()) return true;
  if (n_nodes_ == 0 || runs.n_from_rounds() <=
                           kForNetworks + kForEachParameter * runs.target().d())
    return false;
  const Nodes unseen = runs.from_rounds_since(n_runs_);
  if (unseen.u.rows() == 0) return false;
  Matrix errors = emulator_.scores_of(unseen.outputs);
  errors.data() =
      add_scaled(errors.data(), -1.0, emulator_.scores(unseen.u).data());
  return quantile(row_squares(errors), 0.5) > square(kOutgrown * runs.unit()) &&
         enabled("networks");
}

void LocalEmulator::fit_process(const TrainingSet& runs,
                                const LocalEmulator& last) {
  const Target& target = runs.target();
  const double depth = runs.goal().depth;
  // Soft nodes need not far outnumber the firm ones.
  const Nodes nodes = runs.first_nodes(std::min(
      runs.goal().most_nodes, 2 * runs.n_firm() + 10 * target.d() + 40));
  const auto fit = [&](bool curved, const Tuning& tuning, int steps) {
    target.executor.check_interrupt();
    const Link link = runs.link(nodes, curved);
    return OutputEmulator(nodes, link, runs.weights(nodes, link), tuning, steps,
                          target.executor);
  };
  const bool fresh = last.n_nodes_ == 0;
  const bool retunes = fresh || runs.n_firm() > kRetuneAt * tuned_with_ ||
                       std::max(depth / depth_, depth_ / depth) > kRetuneDepth;
  if (retunes) {
    tuned_with_ = runs.n_firm();
    depth_ = depth;
  }
  emulator_ =
      fresh ? fit(runs.link(nodes, false).range != Noise::Range::kReal,
                  {target.axes, Kernel::kMatern52, {}}, kFirstSteps)
            : fit(last.emulator_.link().curved,
                  last.emulator_.process().tuning(), retunes ? kLaterSteps : 0);
  Matrix guesses = emulator_.left_out(nodes);
  if (retunes && runs.n_firm() > std::max(kRelinkAt * linked_with_,
                                          3.0 * target.d() + 5.0)) {
    linked_with_ = runs.n_firm();
    OutputEmulator other = fit(!emulator_.link().curved,
                               emulator_.process().tuning(), kLaterSteps);
    Matrix others = other.left_out(nodes);
    if (runs.misjudgement(nodes, others) < runs.misjudgement(nodes, guesses)) {
      emulator_ = std::move(other);
      guesses = std::move(others);
    }
  }
  n_nodes_ = nodes.u.rows();
  const Indices firm = firm_nodes(nodes);
  error_ = typical_error(select_columns(nodes.outputs, firm),
                         select_columns(guesses, firm));
}

// They go on from the last ones. To start anew, one is tried with each link for
// a while, and the better is kept.
void LocalEmulator::train_networks(const TrainingSet& runs,
                                   const LocalEmulator& last) {
  constexpr double kToTry = 0.05;
  constexpr double kToStart = 0.4;
  n_nodes_ = length(runs.ranked());
  Rng rng(n_nodes_);
  const auto train = [&](OutputEmulator& emulator, double new_runs,
                         int networks) {
    emulator.train(whole_training(runs, emulator), runs.unit(),
                   static_cast<int>(kLeastSteps + kStepsPerRun * new_runs),
                   networks, rng, runs.target().executor);
  };
  const Nodes unseen = runs.from_rounds_since(last.n_runs_);
  error_ = unseen.u.rows() > 0
               ? typical_error(unseen.outputs, last.emulator_(unseen.u))
               : last.error_;
  const double depth = runs.goal().depth;
  if (last.emulator_.has_network() && n_nodes_ < kAnewAt * tuned_with_ &&
      depth * kAnewDepth > depth_ && depth < kAnewAt * depth_) {
    emulator_ = last.emulator_;
    return train(emulator_, std::abs(n_nodes_ - last.n_nodes_), kNetworks);
  }
  tuned_with_ = n_nodes_;
  depth_ = depth;
  const Nodes nodes = runs.first_nodes(kMostInBasis);
  double least = kInf;
  for (const bool curved : {false, true}) {
    const Link link = runs.link(nodes, curved);
    OutputEmulator own(nodes, link, runs.weights(nodes, link),
                       last.emulator_.axes(), runs.unit(), n_nodes_, rng);
    train(own, kToTry * n_nodes_, 1);
    const double error = runs.misjudgement(nodes, own(nodes.u));
    if (curved && error >= least) break;
    least = error;
    emulator_ = std::move(own);
  }
  train(emulator_, kToStart * n_nodes_, kNetworks);
}

// Of the newest runs that the emulator thinks good, which are truly so.
// Networks learn a false fit themselves.
Classifier LocalEmulator::classifier_for(const TrainingSet& runs,
                                         const Classifier& last) const {
  const Target& target = runs.target();
  const double depth = runs.goal().depth;
  const auto newest = [](const Indices& rows, int n, auto test) {
    Indices kept = select(rows, which(length(rows), test));
    kept.erase(kept.begin(), kept.end() - std::min(length(kept), n));
    return kept;
  };
  const Indices suspects = newest(runs.rows(), kMostSuspects, [&](int i) {
    const double drop = runs.drop(runs.rows()[i]);
    return emulator_.has_network() ? drop == kInf : drop > kFalseDepths * depth;
  });
  if (suspects.empty()) return {};
  const Query query{target.runs.points(suspects), one_row(runs.noise().w),
                    one_row(runs.noise().x)};
  const Vector guesses = log_likelihood(target, predict(query.u), query);
  const Indices bad = newest(suspects, kMostClassified / 2, [&](int i) {
    return guesses[i] > runs.top() - depth;
  });
  Indices all = head(runs.ranked(),
                     std::min(runs.n_firm(), kMostClassified - length(bad)));
  Indices passed(all.size(), 1);
  append(all, bad);
  passed.resize(all.size(), 0);
  return {target.axes, target.runs.points(all), passed, last, target.executor};
}

Matrix LocalEmulator::predict(const Matrix& u) const {
  Vector spread;
  const Matrix scores = emulator_.scores(u, &spread);
  const double wariness =
      emulator_.has_network() && enabled("network_disagreement") ? kWariness
                                                                 : 0.0;
  return side_by_side(scores, one_column(add_scaled(classifier_.log_chance(u),
                                                    -wariness, spread)));
}

// A fit that is better than every run counts only as far as it is believed.
// Otherwise no doubt could outweigh the gain beyond the edge of a failure.
Vector LocalEmulator::log_likelihood(const Target& target,
                                     const Matrix& predicted,
                                     const Query& query) const {
  const int k = predicted.cols() - 1;
  const Matrix scores = columns(predicted, 0, k);
  const auto exact = [&](const Indices& rows) {
    return of_scores(target, scores.select(rows), query.select(rows));
  };
  Vector out = taylor_.empty() ? of_scores(target, scores, query)
                               : taylor_(query.u, scores, query.w, exact);
  for (int i = 0; i < length(out); ++i) {
    const double doubt = predicted(i, k);
    if (out[i] > top_) out[i] = top_ + std::exp(doubt) * (out[i] - top_);
    out[i] += doubt;
  }
  return out;
}

Vector LocalEmulator::of_scores(const Target& target, const Matrix& scores,
                                const Query& query) const {
  Vector out(scores.rows());
  const Given given{query.x, query.u};
  const auto fill = [&](int begin, int end) {
    const Vector own =
        target.likelihood(emulator_.outputs_of(scores.slice(begin, end)),
                          given.slice(begin, end));
    std::copy(own.begin(), own.end(), out.begin() + begin);
  };
  const int size = points_at_once(target.likelihood.n_outputs());
  if (target.likelihood.is_custom()) {
    Executor().for_blocks(scores.rows(), 4 * size, [&](int begin, int end) {
      target.executor.check_interrupt();
      fill(begin, end);
    });
  } else {
    target.executor.for_blocks(scores.rows(), size, fill);
  }
  return out;
}

}  // namespace radisr::calibrate
