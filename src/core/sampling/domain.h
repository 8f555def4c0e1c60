// What the automatic sampler knows of the problem, and its model runs so far.
#ifndef RADISR_CORE_SAMPLING_DOMAIN_H
#define RADISR_CORE_SAMPLING_DOMAIN_H

#include <cmath>
#include <cstdint>

#include "../fields.h"
#include "../matrix.h"

namespace radisr {

// Each working axis is [0, 1] or the whole line.
struct Domain {
  static constexpr double kFar = 1e100;

  Indices bounded;
  Indices periodic;
  // offset + scale * x is comparable between axes of the same family, so their
  // values can be exchanged. Family 0 is linear, and the others are logs.
  Vector offset;
  Vector scale;
  Indices family;
  // Draws from the prior, to start the search from. May be empty.
  Matrix starts;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("bounded", self.bounded);
    visit("periodic", self.periodic);
    visit("offset", self.offset);
    visit("scale", self.scale);
    visit("family", self.family);
    visit("starts", self.starts);
  }

  int size() const { return length(bounded); }
  double lower(int j) const { return bounded[j] != 0 ? 0.0 : -kFar; }
  double upper(int j) const { return bounded[j] != 0 ? 1.0 : kFar; }

  // The size of the neighbourhood that a search at x should think about.
  double width(int j, double x) const {
    if (bounded[j] != 0) return 1.0;
    return family[j] != 0 ? 8.0 : 8.0 + 2.0 * std::abs(x);
  }

  bool contains(const Matrix& x, int row) const {
    for (int j = 0; j < size(); ++j) {
      if (!(x(row, j) > lower(j) && x(row, j) < upper(j))) return false;
    }
    return true;
  }

  // Many models fail on their very bounds, so this keeps just inside them.
  Vector clamp(Vector x) const {
    for (int j = 0; j < size(); ++j) {
      x[j] = std::clamp(x[j], lower(j) + 1e-15, upper(j) - 1e-15);
    }
    return x;
  }
};

// Why a point was evaluated. R uses the same codes.
enum Role : std::uint8_t {
  kStart = 0,       // Given by the user, or spread over the domain.
  kStep = 1,        // On the path of a climb, or around its end.
  kDifference = 2,  // So close to another point that it only gives a slope.
  kDraw = 3,        // Drawn from the emulator.
  kPassedOver = 4   // A draw that the node rule did not keep.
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
  Matrix x;
  Indices roles;

  void add(const Matrix& more, Role role) {
    x.append(more);
    roles.insert(roles.end(), more.rows(), role);
  }
};

struct Budget {
  int max_evals;
  int n_evals;
  int batch_size;  // 0 leaves it to the sampler.

  // The estimate so far would serve, or is even as good as anyone needs.
  bool adequate;
  bool precise;

  int left() const { return max_evals - n_evals; }
};

}  // namespace radisr

#endif
