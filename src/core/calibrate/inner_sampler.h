// The inner layer, which costs no model run. It keeps a population on an
// emulated posterior as the emulator changes.
//
// Each cycle fits a proposal to the population, and samples with it anew.
// Chains reach beyond the proposal, so the population spreads along whatever
// sheet it is on. The cycles go on until its mass stops growing.
//
// Parts that lie far apart are followed apart. Otherwise one whose shape is
// hard to fit would lose its points to the others, whatever its mass.
#ifndef RADISR_CORE_CALIBRATE_INNER_SAMPLER_H
#define RADISR_CORE_CALIBRATE_INNER_SAMPLER_H

#include "bridge.h"
#include "partition.h"
#include "seeds.h"

namespace radisr::calibrate {

struct Budget {
  double error = 0.0;   // In the log mass, that would not matter.
  double effort = 0.0;  // Evaluations of the emulator.
};

class InnerSampler {
 public:
  // Goes on from the `last` population, which may be empty.
  InnerSampler(const Tempered& posterior, const Partition& parts,
               const Population& last, const std::vector<Flow>& flows,
               const Seeds& seeds, Budget budget, Rng& rng);

  Population population() const;
  // What its log mass had just risen by, if it was stopped while it grew.
  double growth() const;
  std::vector<Flow> flows() const;  // For the next to go on from.

  // Draws until the integral at the power 1 has about a relative `error`, as
  // far as the effort allows.
  void refine(double error, double effort, Rng& rng);

 private:
  class Part {
   public:
    Part(Tempered posterior, Seeds seeds, Flow flow);
    void follow(const Population& last, Budget budget, Rng& rng);
    void refine(double error, double effort, Rng& rng);
    const Population& population() const { return now_; }
    const Flow& flow() const { return flow_; }
    double growth() const { return growth_; }

   private:
    Sample as_sample(const Matrix& points) const;
    void train_flow(Rng& rng);
    Effort usual_effort() const;
    Proposal proposal(bool splits) const;

    Tempered posterior_;
    Seeds seeds_;
    Flow flow_;
    int size_;
    Sample sample_;
    Population now_;
    double growth_ = 0.0;
  };

  Vector shares() const;  // Of the mass, by part.

  std::vector<Part> parts_;
};

}  // namespace radisr::calibrate

#endif
