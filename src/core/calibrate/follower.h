// Keeps a population on an emulated posterior as the emulator changes.
//
// Each cycle fits a patchwork to the population, and stirs the population
// with it. The chains reach beyond the patches, so the population
// spreads along whatever sheet it is on, until its mass stops growing.
//
// Parts that lie far apart are followed apart. Otherwise one whose shape is
// hard to fit would lose its points to the others, whatever its mass.
#ifndef RADISR_CORE_CALIBRATE_FOLLOWER_H
#define RADISR_CORE_CALIBRATE_FOLLOWER_H

#include "chains.h"
#include "partition.h"

namespace radisr::calibrate {

// Samples that show where else mass may lie.
struct Leads {
  Matrix prior;
  double prior_share = 0.0;
  std::vector<Matrix> modes;
  std::vector<Matrix> new_modes;  // Those that the population has not met.
};

class Follower {
 public:
  // Goes on from the `last` population, which may be empty. `effort` is the
  // evaluations of the emulator that it may take.
  Follower(const Tempered& posterior, const Partition& parts,
           const Population& last, const Leads& leads, double effort, Rng& rng);

  Population population() const;

  // Draws until the integral at the power 1 has about a relative `error`, as
  // far as the effort allows.
  void refine(double error, double effort, Rng& rng);

 private:
  class Part {
   public:
    Part(Tempered posterior, Leads leads);
    void follow(const Population& last, double effort, Rng& rng);
    void refine(double error, double effort, Rng& rng);
    const Population& population() const { return now_; }

   private:
    Sample settle(const Matrix& seeds, Rng& rng) const;
    Patchwork proposal(const Sample& sample, bool grows) const;

    Tempered posterior_;
    Leads leads_;
    int size_;
    Sample sample_;
    Population now_;
    double efficiency_ = 0.0;
  };

  std::vector<Part> parts_;
};

}  // namespace radisr::calibrate

#endif
