// The runs that an emulator learns from, in order of their use to it, and the
// scale on which it sees their outputs.
#ifndef RADISR_CORE_CALIBRATE_TRAINING_SET_H
#define RADISR_CORE_CALIBRATE_TRAINING_SET_H

#include "output_emulator.h"
#include "target.h"

namespace radisr::calibrate {

// What an emulator is to be good for.
struct TrainingGoal {
  // The log likelihood of every run, under whichever of the `noises` suits it.
  Vector fits;
  std::vector<NoiseFit> noises;
  // How far below its best run the log likelihood still matters.
  double depth = 0.0;
  int most_nodes = 0;
};

class TrainingSet {
 public:
  // Some of the runs `rows` must have a likelihood.
  TrainingSet(const Target& target, const TrainingGoal& goal, Indices rows);

  const Target& target() const { return target_; }
  const TrainingGoal& goal() const { return goal_; }
  const Indices& rows() const { return rows_; }
  const NoiseFit& noise() const { return noise_; }  // That of the best run.

  // The best run; those within the depth, which are `firm`, newest first; the
  // best of the search's differences; and then the rest, best first.
  const Indices& ranked() const { return ranked_; }
  int n_firm() const { return n_firm_; }
  int n_from_rounds() const { return n_from_rounds_; }

  double top() const { return goal_.fits[ranked_[0]]; }
  double drop(int row) const { return top() - goal_.fits[row]; }
  // What is a large error at this depth, in noise levels.
  double unit() const;

  Nodes nodes(const Indices& rows) const;
  // How many of n nodes the memory has room for, and the first so many.
  int room_for(int n) const;
  Nodes first_nodes(int n) const { return nodes(head(ranked_, room_for(n))); }
  // Some of the runs that the rounds have made since the first n.
  Nodes from_rounds_since(int n) const;

  Link link(const Nodes& nodes, bool curved) const;
  // Noise levels for each unit of that link.
  Vector weights(const Nodes& nodes, const Link& link) const;

  // The geometric mean of the error in the log likelihood, at the firm nodes.
  double misjudgement(const Nodes& nodes, const Matrix& guesses) const;

 private:
  void rank(int best);
  Given given(const Matrix& u) const { return {one_row(noise_.x), u}; }
  double shortfall(const Nodes& nodes, const Link& link,
                   const Vector& weights) const;

  const Target& target_;
  const TrainingGoal& goal_;
  Indices rows_;
  NoiseFit noise_;
  Indices ranked_;
  int n_firm_ = 0;
  int n_from_rounds_ = 0;
};

// The nodes with no softness, or the firmest tenth if those are fewer.
Indices firm_nodes(const Nodes& nodes);

}  // namespace radisr::calibrate

#endif
