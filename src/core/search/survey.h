// Measures how far the mass at the end of an ascent really reaches along each
// principal axis. Its points are the emulator's first nodes.
#ifndef RADISR_CORE_SEARCH_SURVEY_H
#define RADISR_CORE_SEARCH_SURVEY_H

#include "quadratic.h"

namespace radisr::search {

class Survey {
 public:
  Survey() = default;
  // A rough density is measured further out, and a noisy one's noise too.
  Survey(const sampling::Mode& guess, bool rough, bool noisy);

  sampling::Request ask(const Domain& domain) const;
  void tell(const Vector& values, const Domain& domain);

  bool done() const { return open_.empty(); }
  sampling::Mode mode() const;
  // Whether one axis, and one alone, has left its ridge long before its end.
  bool bent() const;
  // The sd of the values at the centre, if it is noisy.
  double noise() const { return noise_; }
  // A point well above the centre, which is then no mode; or none.
  const sampling::Mode& higher() const { return higher_; }

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("centre", self.centre_);
    visit("value", self.value_);
    visit("axes", self.axes_);
    visit("factors", self.factors_);
    visit("ratios", self.ratios_);
    visit("open", self.open_);
    visit("rounds", self.rounds_);
    visit("reach", self.reach_);
    visit("repeats", self.repeats_);
    visit("noise", self.noise_);
    visit("higher", self.higher_);
  }

 private:
  // In standard deviations, with the sign of `side`.
  double distance(int axis, double side, const Domain& domain) const;

  Vector centre_;
  double value_ = -kInf;
  Matrix axes_;     // One standard deviation in each column.
  Vector factors_;  // By which each has been multiplied.
  Vector ratios_;   // Of each one's last drop to a normal's.
  Indices open_;    // The axes whose length is not yet settled.
  int rounds_ = 0;
  double reach_ = 0.0;
  int repeats_ = 1;
  double noise_ = 0.0;
  sampling::Mode higher_;
};

// x, moved by far too little to change a smooth density. No run is repeated.
Vector beside(Vector x, int k, const Domain& domain);

}  // namespace radisr::search

#endif
