// The sampling stage of radis(): refit each region's chart and emulator, let
// the auxiliary proposal follow them, and draw a batch through the inner layer.
#ifndef RADISR_CORE_SAMPLING_SAMPLING_H
#define RADISR_CORE_SAMPLING_SAMPLING_H

#include "outer.h"
#include "scouts.h"

namespace radisr::sampling {

// What one step works with.
struct Context {
  const Evaluations& seen;
  const Domain& domain;
  const Record& emulator_settings;
  const Executor& executor;
  std::uint64_t seed;
};

class Sampler {
 public:
  // Takes up the modes and shelves beyond those that it already knows.
  void adopt(const std::vector<Summit>& modes,
             const std::vector<Summit>& shelves, const Context& context);

  // At most `left` points: a multiple of `width`, if that is not 0.
  Request ask(int left, int width, const Context& context);
  // The answers to the last request are the last evaluations.
  void tell(const Context& context);

  // The draws of the last batch that the rule does not keep as nodes.
  Indices passed_over(const Record& rule, const Context& context) const;

  // A label for each place, shared by those that the posterior's mass connects.
  Indices link(const Matrix& places, const Context& context) const;

  const Outer& outer() const { return outer_; }
  // What the verdict on a run needs to know.
  Record checks(const Context& context) const;
  // Whether the last n runs show mass that the emulator lacks.
  bool underrates(int n, const Context& context) const;
  // Sends scouts to the high runs that the proposal has newly failed to reach.
  void audit(const std::vector<Summit>& modes, const Context& context);

  // The emulator refitted to every node, with about n weighted draws from it.
  Record finish(int n, const Context& context);

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("regions", self.regions_);
    visit("outer", self.outer_);
    visit("scouts", self.scouts_);
    visit("audited", self.audited_);
    visit("n_scouts", self.n_scouts_);
    visit("n_modes", self.n_modes_);
    visit("n_shelves", self.n_shelves_);
    visit("n_rounds", self.n_rounds_);
    visit("n_drawn", self.n_drawn_);
    visit("overflowed", self.overflowed_);
  }

 private:
  static constexpr int kMostRegions = 40;
  // A region is not worth its draws this far under the total log mass.
  static constexpr double kNegligible = 9.0;

  double log_mass() const;
  bool add_region(const Summit& summit, const Context& context);
  void share_out();
  void regroup(const Domain& domain, Rng& rng);
  void refit(const Context& context);

  int batch_size(int left, int width, int d) const;
  InnerSample settle(int n_aux, const Context& context, Rng& rng);
  void adapt(const InnerSample& inner, const Context& context, Rng& rng);

  Request tests(const InnerSample& inner, int n, bool last,
                const Context& context, Rng& rng);
  Request test_tails(const InnerSample& inner, int n, const Domain& domain);
  Request probe_doubts(const InnerSample& inner, int n,
                       const Executor& executor) const;
  void correct_regions(const Evaluations& seen);

  Indices high_runs(const Evaluations& seen, int first) const;
  Summit shoulder(int region, int row, const Context& context) const;
  Indices unreached(const Context& context) const;
  bool audited(int row) const;

  std::vector<Region> regions_;
  Outer outer_;
  Scouts scouts_;
  Indices audited_;   // The runs that an audit has found unreached.
  int n_scouts_ = 0;  // In the last request.
  int n_modes_ = 0;
  int n_shelves_ = 0;
  int n_rounds_ = 0;
  int n_drawn_ = 0;
  bool overflowed_ = false;  // There were more modes than regions.
};

}  // namespace radisr::sampling

#endif
