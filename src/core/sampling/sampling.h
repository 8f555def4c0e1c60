// The sampling stage of radis(): refit each region's chart and emulator, let
// the auxiliary proposal follow them, and draw a batch through the inner layer.
#ifndef RADISR_CORE_SAMPLING_SAMPLING_H
#define RADISR_CORE_SAMPLING_SAMPLING_H

#include "outer.h"
#include "shells.h"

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
  // Takes up the modes beyond those that it already knows.
  void adopt(const std::vector<Mode>& modes, const Context& context);

  // At most `left` points: a multiple of `width`, if that is not 0. There are
  // none if the proposal has left the domain.
  Request ask(int left, int width, const Context& context);
  // The answers to the last request are the last evaluations.
  void tell(const Context& context);

  // The draws of the last batch that the rule does not keep as nodes.
  Indices passed_over(const Record& rule, const Context& context) const;

  // A label for each place, shared by those that the posterior's mass connects.
  Indices link(const Matrix& places, const Context& context) const;

  const Outer& outer() const { return outer_; }
  // What the verdict on a run needs to know.
  Record status(const Context& context) const;
  // Whether the last n runs show mass that the emulator lacks.
  bool underrates(int n, const Context& context) const;
  // Whether a run lies where a network draws, and is as that foretells.
  bool covers(const Vector& x, double value, const Context& context) const;
  // Checks around the high runs that the proposal has newly failed to reach.
  void audit(const std::vector<Mode>& modes, const Context& context);

  // The emulator refitted to every node, with about n weighted draws from it.
  Record finish(int n, const Context& context);

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("regions", self.regions_);
    visit("network", self.network_);
    visit("outer", self.outer_);
    visit("shells", self.shells_);
    visit("audited", self.audited_);
    visit("n_modes", self.n_modes_);
    visit("n_rounds", self.n_rounds_);
    visit("n_drawn", self.n_drawn_);
    visit("overflowed", self.overflowed_);
  }

 private:
  // So many modes take every draw of a usual budget.
  static constexpr int kMostRegions = 40;
  // A region is not worth its draws this far under the total log mass.
  static constexpr double kNegligible = 9.0;
  // The network serves the posterior once it has this share of the mass.
  static constexpr double kServed = 0.2;

  double log_mass() const;
  bool add_region(const Mode& mode, const Context& context);
  void share_out();
  void refit_network(const Matrix& x, const Vector& values,
                     const Context& context);
  void refit(const Context& context);
  double network_share() const;

  int batch_size(int left, int width, int d) const;
  InnerSample settle(int n_aux, const Context& context, Rng& rng);
  void adapt(const InnerSample& inner, const Context& context, Rng& rng);

  Request checks(const InnerSample& inner, int n, bool last,
                 const Context& context, Rng& rng);
  Request check_tails(const InnerSample& inner, int n, const Domain& domain);
  void read_draws(const Evaluations& seen);

  Indices high_runs(const Evaluations& seen, int first) const;
  Mode shoulder(int region, int row, const Context& context) const;
  Indices unreached(const Context& context) const;
  bool audited(int row) const;

  std::vector<Region> regions_;
  Record network_;  // Empty until an emulator has done poorly.
  Outer outer_;
  ShellChecks shells_;
  Indices audited_;  // The runs that an audit has found unreached.
  int n_modes_ = 0;
  int n_rounds_ = 0;
  int n_drawn_ = 0;
  bool overflowed_ = false;  // There were more modes than regions.
};

}  // namespace radisr::sampling

#endif
