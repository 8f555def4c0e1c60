// The emulator of the whole posterior. Parts that lie far apart for their size
// each have a local emulator, since one process could not be precise at both.
#ifndef RADISR_CORE_CALIBRATE_SURROGATE_H
#define RADISR_CORE_CALIBRATE_SURROGATE_H

#include "local_emulator.h"
#include "partition.h"

namespace radisr::calibrate {

class Surrogate {
 public:
  Surrogate() = default;
  // `sample` shows where the posterior's parts are.
  Surrogate(const Target& target, const TrainingGoal& goal,
            const Matrix& sample, const Surrogate& last);

  bool empty() const { return locals_.empty(); }
  int n_nodes() const;
  const Partition& parts() const { return parts_; }
  const LocalEmulator& local_at(const Vector& u) const;

  // The greatest over the queries, which differ only in their noise.
  Vector log_likelihood(const Target& target,
                        const std::vector<Query>& queries) const;
  Matrix outputs(const Matrix& u) const;  // A column for each row.
  Vector log_chance(const Matrix& u) const;

  // As for a Process, in squared noise levels. Networks give their variance,
  // but the first rows as the least certain: their doubts are mostly far out.
  Vector variance(const Matrix& u) const;
  Indices least_certain(const Matrix& u, int n) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("parts", self.parts_);
    visit("locals", self.locals_);
  }

 private:
  // Puts together what each local emulator gives for its own rows of `u`.
  template <typename Each>
  Vector gather(const Matrix& u, Each each) const;

  Partition parts_;
  std::vector<LocalEmulator> locals_;
};

}  // namespace radisr::calibrate

#endif
