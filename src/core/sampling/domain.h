// What the automatic sampler knows of the problem, and its model runs so far.
#ifndef RADISR_CORE_SAMPLING_DOMAIN_H
#define RADISR_CORE_SAMPLING_DOMAIN_H

#include <cmath>
#include <cstdint>

#include "../emulators/nodes.h"
#include "../fields.h"
#include "../numerics/linalg.h"
#include "../numerics/weights.h"

namespace radisr::sampling {

// Each working axis is [0, 1] or the whole line.
struct Domain {
  // Beyond this, squares overflow.
  static constexpr double kFar = 1e100;
  // Many models fail on their very bounds, so points keep this far inside.
  static constexpr double kMargin = 1e-15;
  // An unbounded axis has about unit scale, so this covers its usual values.
  static constexpr double kOpenWidth = 8.0;

  Indices bounded;
  Indices periodic;
  // offset + scale * x is the user's value in family 0, and in the others the
  // log of its distance from a bound.
  Vector offset;
  Vector scale;
  Indices family;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("bounded", self.bounded);
    visit("periodic", self.periodic);
    visit("offset", self.offset);
    visit("scale", self.scale);
    visit("family", self.family);
  }

  int size() const { return length(bounded); }
  bool walled(int j) const { return bounded[j] != 0 && periodic[j] == 0; }
  bool open_log(int j) const { return bounded[j] == 0 && family[j] != 0; }
  double lower(int j) const { return walled(j) ? 0.0 : -kFar; }
  double upper(int j) const { return walled(j) ? 1.0 : kFar; }
  // Where the user's value is zero.
  double origin(int j) const { return -offset[j] / scale[j]; }

  // The size of the neighbourhood that a search at x should think about.
  double width(int j, double x) const {
    if (bounded[j] != 0) return 1.0;
    if (family[j] != 0) return kOpenWidth / std::max(scale[j], 1.0);
    return kOpenWidth + 2.0 * std::abs(x);
  }

  // The change at x that would be large for this parameter: its own size.
  double size_at(int j, double x) const {
    if (family[j] != 0) return 1.0 / scale[j];
    return std::min(std::abs(x - origin(j)) + kMargin, width(j, x));
  }

  bool contains(const Vector& x) const {
    for (int j = 0; j < size(); ++j) {
      if (!(x[j] > lower(j) && x[j] < upper(j))) return false;
    }
    return true;
  }

  Vector clamp(Vector x) const {
    for (int j = 0; j < size(); ++j) {
      if (periodic[j] != 0) x[j] -= std::floor(x[j]);
      x[j] = std::clamp(x[j], lower(j) + kMargin, upper(j) - kMargin);
    }
    return x;
  }

  // to - from, the short way round a periodic axis.
  Vector gap(const Vector& from, Vector to) const {
    for (int j = 0; j < size(); ++j) {
      to[j] -= from[j];
      if (periodic[j] != 0) to[j] = std::remainder(to[j], 1.0);
    }
    return to;
  }

  // How many times `step` fits between x and the bounds.
  double room(const Vector& x, const Vector& step) const {
    double most = kInf;
    for (int j = 0; j < size(); ++j) {
      if (step[j] == 0.0) continue;
      const double bound = step[j] > 0.0 ? upper(j) : lower(j);
      most = std::min(most, (bound - x[j]) / step[j]);
    }
    return most;
  }
};

// A mode, with the normal approximation of its mass. A guess at mass that has
// no mode of its own takes the same form.
struct Mode {
  Vector x;
  double value = -kInf;
  Matrix root;  // Of the covariance of its mass.
  // If its mass lies along a thin bent ridge: the axis that the ridge runs
  // along, and cuts across it in that axis's order. Their roots have d - 1
  // columns.
  int lead = -1;
  std::vector<Mode> cuts = {};

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("x", self.x);
    visit("value", self.value);
    visit("root", self.root);
    visit("lead", self.lead);
    visit("cuts", self.cuts);
  }

  // In standard deviations.
  double squared_distance(const Vector& point, const Domain& domain) const {
    const Vector z = solve_lower(root, domain.gap(x, point));
    return dot(z, z);
  }
  double log_mass() const;

  // One standard deviation in each column, the longest last. They are the axes
  // of the correlations, so that one alone lies along a ridge.
  Matrix axes() const {
    const Vector variances = row_squares(root);
    Matrix unit = root;
    for (int j = 0; j < root.rows(); ++j) {
      unit.set_row(j, scaled(unit.row(j), 1.0 / std::sqrt(variances[j])));
    }
    return multiply(root,
                    symmetric_eigen(multiply(unit.transposed(), unit)).vectors);
  }
};

// The mass of each cut of a ridge, with its share of the ridge's length.
inline Vector cut_masses(const std::vector<Mode>& cuts, int lead) {
  Vector out;
  const int n = length(cuts);
  for (int k = 0; k < n; ++k) {
    const Mode& cut = cuts[k];
    Matrix covariance = multiply_transposed(cut.root, cut.root);
    const double share = 0.5 * (cuts[std::min(k + 1, n - 1)].x[lead] -
                                cuts[std::max(k - 1, 0)].x[lead]);
    covariance(lead, lead) = square(share) / (2.0 * kPi);
    out.push_back(Mode{cut.x, cut.value, safe_root(covariance)}.log_mass());
  }
  return out;
}

inline double Mode::log_mass() const {
  if (!cuts.empty()) return log_sum_exp(cut_masses(cuts, lead));
  return value + log_determinant(root) + 0.5 * length(x) * std::log(2.0 * kPi);
}

// Why a point was evaluated. R uses the same codes, and ledgers store them.
enum Role : std::uint8_t {
  kStart = 0,       // Spread over the domain.
  kStep = 1,        // On the path of a climb, or around its end.
  kDifference = 2,  // So close to another point that it only gives a slope.
  kDraw = 3,        // Drawn from the emulator.
  kPassedOver = 4,  // A draw that the node rule did not keep.
  kGiven = 5,       // Given by the user, or a mode of an earlier fit.
  kCheck = 6        // A single run where the emulator may be missing mass.
};

struct Evaluations {
  Matrix x;
  Vector values;
  Indices roles;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("points", self.x);
    visit("values", self.values);
    visit("roles", self.roles);
  }

  int size() const { return length(values); }
};

// Points to evaluate next.
struct Request {
  std::vector<Vector> points;
  Indices roles;

  int size() const { return length(roles); }
  void add(Vector point, Role role) {
    points.push_back(std::move(point));
    roles.push_back(role);
  }
  void add(const Request& more) {
    append(points, more.points);
    append(roles, more.roles);
  }
};

}  // namespace radisr::sampling

#endif
