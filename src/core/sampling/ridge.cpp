#include "ridge.h"

namespace radisr::sampling {

namespace {

// The knots through which the centre is interpolated, and the root. The centre
// moves by hundreds of the ridge's widths, so it needs the higher degree.
constexpr int kCentreKnots = 6;
constexpr int kRootKnots = 4;
// Past its ends the ridge is continued for this share of the last gap.
constexpr double kContinued = 1.0;

}  // namespace

Vector lagrange_weights(const Vector& knots, double t) {
  Vector out(knots.size(), 1.0);
  for (int a = 0; a < length(knots); ++a) {
    for (int b = 0; b < length(knots); ++b) {
      if (b != a) out[a] *= (t - knots[b]) / (knots[a] - knots[b]);
    }
  }
  return out;
}

void Ridge::add(const Vector& centre, const Matrix& root) {
  knots.push_back(centre[0]);
  table.insert(table.end(), centre.begin() + 1, centre.end());
  for (int i = 0; i < root.rows(); ++i) {
    for (int j = 0; j < i; ++j) table.push_back(root(i, j));
    table.push_back(std::log(root(i, i)));
  }
}

// One row of the table.
Vector Ridge::at(double t, int n_centre) const {
  const int n = length(knots);
  const int width = length(table) / n;
  t = std::clamp(t, knots[0] - kContinued * (knots[1] - knots[0]),
                 knots[n - 1] + kContinued * (knots[n - 1] - knots[n - 2]));
  const int next = static_cast<int>(
      std::upper_bound(knots.begin(), knots.end(), t) - knots.begin());
  Vector out(width);
  const auto fill = [&](int most, double place, int from, int to) {
    const int used = std::min(most, n);
    const int first = std::clamp(next - used / 2, 0, n - used);
    const auto begin = knots.begin() + first;
    const Vector w = lagrange_weights(Vector(begin, begin + used), place);
    for (int k = 0; k < used; ++k) {
      for (int c = from; c < to; ++c)
        out[c] += w[k] * table[(first + k) * width + c];
    }
  };
  fill(kCentreKnots, t, 0, n_centre);
  fill(kRootKnots, std::clamp(t, knots[0], knots[n - 1]), n_centre, width);
  return out;
}

void Ridge::forward(Matrix& v, Vector& log_jacobian) const {
  const int n = v.cols() - 1;
  for (int i = 0; i < v.rows() && !knots.empty(); ++i) {
    const Vector row = at(v(i, 0), n);
    for (int a = 0, c = n; a < n; ++a) {
      double value = v(i, a + 1) - row[a];
      for (int b = 0; b < a; ++b) value -= row[c++] * v(i, b + 1);
      log_jacobian[i] -= row[c];
      v(i, a + 1) = value * std::exp(-row[c++]);
    }
  }
}

void Ridge::back(Matrix& v) const {
  const int n = v.cols() - 1;
  for (int i = 0; i < v.rows() && !knots.empty(); ++i) {
    const Vector row = at(v(i, 0), n);
    const Vector white = v.row(i);
    for (int a = 0, c = n; a < n; ++a) {
      double value = row[a];
      for (int b = 0; b < a; ++b) value += row[c++] * white[b + 1];
      v(i, a + 1) = value + std::exp(row[c++]) * white[a + 1];
    }
  }
}

}  // namespace radisr::sampling
