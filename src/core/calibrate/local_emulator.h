// The emulator of one part of the posterior, and the likelihood that it
// implies. It is a process while that serves, and then a pair of networks.
#ifndef RADISR_CORE_CALIBRATE_LOCAL_EMULATOR_H
#define RADISR_CORE_CALIBRATE_LOCAL_EMULATOR_H

#include "classifier.h"
#include "taylor.h"
#include "training_set.h"

namespace radisr::calibrate {

// Points at which a likelihood is wanted. `w` has one row, or one a point.
struct Query {
  Matrix u;
  Matrix w;
  Matrix x;  // The user's values of `w`.

  Query select(const Indices& rows) const {
    return {u.select(rows), w.rows() > 1 ? w.select(rows) : w,
            x.rows() > 1 ? x.select(rows) : x};
  }
};

class LocalEmulator {
 public:
  LocalEmulator() = default;
  // It takes its tuning from the `last` local emulator there, which may be a
  // blank one. `sample` shows where it will be asked.
  LocalEmulator(const TrainingSet& runs, const Matrix& sample,
                const LocalEmulator& last);

  const OutputEmulator& emulator() const { return emulator_; }
  const Classifier& classifier() const { return classifier_; }
  int n_nodes() const { return n_nodes_; }
  // Its typical error at runs that it had not seen, in the outputs' units.
  double error() const { return error_; }

  // The scores, and in a last column what its doubts take from the log
  // likelihood. Safe on threads.
  Matrix predict(const Matrix& u) const;
  Vector log_likelihood(const Target& target, const Matrix& predicted,
                        const Query& query) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("emulator", self.emulator_);
    visit("classifier", self.classifier_);
    visit("top", self.top_);
    visit("n_nodes", self.n_nodes_);
    visit("error", self.error_);
    visit("n_runs", self.n_runs_);
    visit("tuned_with", self.tuned_with_);
    visit("linked_with", self.linked_with_);
    visit("depth", self.depth_);
  }

 private:
  bool is_outgrown(const TrainingSet& runs) const;
  void fit_process(const TrainingSet& runs, const LocalEmulator& last);
  void train_networks(const TrainingSet& runs, const LocalEmulator& last);
  Classifier classifier_for(const TrainingSet& runs,
                            const Classifier& last) const;
  Vector of_scores(const Target& target, const Matrix& scores,
                   const Query& query) const;

  OutputEmulator emulator_;
  Classifier classifier_;
  Taylor taylor_;
  double top_ = kInf;  // The log likelihood of its best run.
  int n_nodes_ = 0;
  double error_ = 0.0;
  int n_runs_ = 0;  // In the ledger, when it was made.
  // Its nodes when it was last tuned, and last chose its link; and the depth
  // then.
  int tuned_with_ = 0;
  int linked_with_ = 0;
  double depth_ = 0.0;
};

}  // namespace radisr::calibrate

#endif
