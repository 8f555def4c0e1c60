// Where a sample lies: in parts that empty gaps separate, and within a box.
#ifndef RADISR_CORE_CALIBRATE_PARTITION_H
#define RADISR_CORE_CALIBRATE_PARTITION_H

#include "axes.h"

namespace radisr::calibrate {

class Partition {
 public:
  Partition() = default;
  // A gap must be `ratio` times as wide as the fringes on both its sides.
  Partition(const Axes& axes, const Matrix& u, double ratio);

  int size() const { return 1 + length(cuts_); }

  // The rows of `u` in each part. Later columns than its axes are ignored.
  std::vector<Indices> split(const Matrix& u) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("axes", self.axes_);
    visit("cuts", self.cuts_);
  }

 private:
  // What lies above it in a part becomes the next part.
  struct Cut {
    int part = 0;
    int axis = 0;
    double at = 0.0;

    template <typename Self, typename Visit>
    static void fields(Self& self, Visit& visit) {
      visit("part", self.part);
      visit("axis", self.axis);
      visit("at", self.at);
    }
  };

  static void apply(const Cut& cut, const Matrix& v,
                    std::vector<Indices>& parts);

  Axes axes_;
  std::vector<Cut> cuts_;
};

// The range of a sample, and as much again on each side.
class Box {
 public:
  Box() = default;  // Holds nothing.
  Box(const Axes& axes, const Matrix& u);

  // Which rows of `u` it holds.
  Indices holds(const Matrix& u) const;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("axes", self.axes_);
    visit("lower", self.lower_);
    visit("upper", self.upper_);
  }

 private:
  Axes axes_;
  Vector lower_, upper_;
};

}  // namespace radisr::calibrate

#endif
