#include "curvature.h"

#include <cmath>

#include "../numerics/linalg.h"

namespace radisr::scene {

namespace {

constexpr double kGradientStep = 1e-6;
// A second difference is taken over about a standard deviation, where it is 1.
// A shorter step would see only the kinks, or none, of a likelihood with kinks.
constexpr double kLeastBend = 0.2;
constexpr double kMostBend = 4.0;
constexpr double kMostRescaling = 30.0;
constexpr int kMostTries = 4;
// In working units: the standard deviation of a uniform prior.
constexpr double kLongestStep = 0.3;

double or_zero(double value) { return std::isfinite(value) ? value : 0.0; }

Matrix scaled_rows(Matrix a, const Vector& factors) {
  for (int i = 0; i < a.rows(); ++i) a.set_row(i, scaled(a.row(i), factors[i]));
  return a;
}

// The factor that brings a step with this second difference into range.
double rescaling(double bend, double step_length) {
  if (!std::isfinite(bend)) return 1.0 / std::sqrt(kMostRescaling);
  const double size = std::abs(bend);
  const double room = kLongestStep / step_length;
  if (size <= kMostBend && (size >= kLeastBend || room < 2.0)) return 1.0;
  return std::min(room, std::clamp(1.0 / std::sqrt(size), 1.0 / kMostRescaling,
                                   kMostRescaling));
}

}  // namespace

Vector LinearModel::either_side(Matrix moves) const {
  moves.append({moves.rows(), moves.cols(), scaled(moves.data(), -1.0)});
  Matrix moved = multiply(moves, slopes);
  for (int i = 0; i < moves.rows(); ++i) {
    moved.set_row(i, add_scaled(moved.row(i), 1.0, scores));
    moves.set_row(i, add_scaled(moves.row(i), 1.0, x));
  }
  return posterior.compare(moves, std::move(moved)).log_likelihood;
}

Vector LinearModel::gradient() const {
  const int d = length(x);
  const Vector values = either_side(Matrix::diagonal(Vector(d, kGradientStep)));
  Vector out(d);
  for (int j = 0; j < d; ++j)
    out[j] = or_zero(values[j] - values[d + j]) / (2.0 * kGradientStep);
  return out;
}

Matrix LinearModel::curvature(double level, const Matrix& metric) const {
  const int d = length(x);
  Matrix root = metric;
  for (int j = 0; j < d; ++j) root(j, j) += 1.0 / square(kLongestStep);
  root = safe_root(root);
  Matrix moves = inverse_root(root).transposed();
  Matrix per_move = root.transposed();  // The inverse of `moves`, transposed.

  Matrix bends(d, d);
  for (int turn = 1;; ++turn) {
    const Vector values = either_side(moves);
    const Vector lengths = row_squares(moves);
    Vector factors(d);
    for (int k = 0; k < d; ++k) {
      const double bend = 2.0 * level - values[k] - values[d + k];
      bends(k, k) = or_zero(bend);
      factors[k] = rescaling(bend, std::sqrt(lengths[k]));
    }
    if (turn == kMostTries || factors == Vector(d, 1.0)) break;
    moves = scaled_rows(std::move(moves), factors);
    for (double& factor : factors) factor = 1.0 / factor;
    per_move = scaled_rows(std::move(per_move), factors);
  }

  std::vector<Vector> pairs;
  for (int k = 0; k < d; ++k) {
    for (int l = 0; l < k; ++l)
      pairs.push_back(add_scaled(moves.row(k), 1.0, moves.row(l)));
  }
  const Vector values =
      d > 1 ? either_side(Matrix::from_rows(pairs, d)) : Vector();
  for (int k = 0, at = 0; k < d; ++k) {
    for (int l = 0; l < k; ++l, ++at) {
      const double both = 2.0 * level - values[at] - values[length(pairs) + at];
      bends(k, l) = bends(l, k) = or_zero(both - bends(k, k) - bends(l, l)) / 2;
    }
  }

  // Where the likelihood bends upwards, that is as good a scale as any.
  Spectrum spectrum = symmetric_eigen(bends);
  for (double& value : spectrum.values) value = std::sqrt(std::abs(value));
  const Matrix half = scaled_rows(
      multiply(spectrum.vectors.transposed(), per_move), spectrum.values);
  return multiply(half.transposed(), half);
}

}  // namespace radisr::scene
