// Looks along each axis from a mode towards its bounds, for a density that
// rises there so fast that it has no integral. No proposal would reach that
// mass, so no weight would show it.
#ifndef RADISR_CORE_SEARCH_IMPROPER_CHECK_H
#define RADISR_CORE_SEARCH_IMPROPER_CHECK_H

#include "../sampling/domain.h"

namespace radisr::search {

class ImproperCheck {
 public:
  // Only bounds within reach of the mode's mass are worth a run.
  void inspect(const sampling::Mode& mode, const sampling::Domain& domain);

  sampling::Request ask(const sampling::Domain& domain) const;
  void tell(const Vector& values, const sampling::Domain& domain);

  bool done() const { return axes_.empty(); }
  // The axes with such a bound.
  const Indices& axes() const { return improper_; }

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("mode", self.mode_);
    visit("axes", self.axes_);
    visit("bounds", self.bounds_);
    visit("masses", self.masses_);
    visit("improper", self.improper_);
  }

 private:
  sampling::Mode mode_;
  Indices axes_;
  Indices bounds_;
  Vector masses_;  // Per unit of log distance, after the first round.
  Indices improper_;
};

}  // namespace radisr::search

#endif
