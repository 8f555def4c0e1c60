#include "mixture.h"

#include <cmath>

#include "../kernels/simd.h"
#include "weights.h"

namespace radisr {

namespace {

// Replaces each row of log terms by their shares, and returns the log sums.
Vector to_shares(Matrix& terms) {
  const int n = terms.rows();
  Vector top = terms.column(0);
  for (int k = 1; k < terms.cols(); ++k) {
    for (int i = 0; i < n; ++i) top[i] = std::max(top[i], terms(i, k));
  }
  Vector total(n);
  for (int k = 0; k < terms.cols(); ++k) {
    double* term = terms.col(k);
    for (int i = 0; i < n; ++i) term[i] -= top[i];
    exp_in_place(term, n);
    for (int i = 0; i < n; ++i) total[i] += term[i];
  }
  for (int k = 0; k < terms.cols(); ++k) {
    for (int i = 0; i < n; ++i) terms(i, k) /= total[i];
  }
  log_in_place(total.data(), n);
  return add_scaled(top, 1.0, total);
}

}  // namespace

Mixture::Mixture(std::vector<Component> components)
    : components_(std::move(components)) {
  double total = 0.0;
  for (const Component& c : components_) total += c.weight;
  for (Component& c : components_) c.weight /= total;
}

Mixture::Mixture(const Record& record) {
  for (const Record& c : record.items()) {
    components_.push_back({c["weight"].number(),
                           c["degrees"].integer(),
                           {c["centre"].vector(), c["root"].matrix()}});
  }
}

Record Mixture::save() const {
  Record out;
  for (const Component& c : components_) {
    out.push(Record()
                 .set("weight", c.weight)
                 .set("degrees", c.degrees)
                 .set("centre", c.frame.centre)
                 .set("root", c.frame.root));
  }
  return out;
}

Matrix Mixture::log_terms(const Matrix& x, Matrix* distances) const {
  const int n = x.rows();
  const int d = x.cols();
  Matrix terms(n, size());
  if (distances != nullptr) *distances = Matrix(n, size());
  for (int k = 0; k < size(); ++k) {
    const Component& c = components_[k];
    const Vector squared = row_squares(c.frame.whiten(x));
    if (distances != nullptr) {
      std::copy(squared.begin(), squared.end(), distances->col(k));
    }
    const double constant =
        std::log(c.weight) + log_gamma(0.5 * (c.degrees + d)) -
        log_gamma(0.5 * c.degrees) - 0.5 * d * std::log(c.degrees * kPi) -
        log_determinant(c.frame.root);
    const double inverse = 1.0 / c.degrees;
    const double power = 0.5 * (c.degrees + d);
    double* term = terms.col(k);
    for (int i = 0; i < n; ++i) {
      term[i] = std::min(1e300, 1.0 + squared[i] * inverse);
    }
    log_in_place(term, n);
    for (int i = 0; i < n; ++i) term[i] = constant - power * term[i];
  }
  return terms;
}

Vector Mixture::log_density(const Matrix& x) const {
  Matrix terms = log_terms(x, nullptr);
  return to_shares(terms);
}

Matrix Mixture::shares(const Matrix& x) const {
  Matrix terms = log_terms(x, nullptr);
  to_shares(terms);
  return terms;
}

Matrix Mixture::uniforms(int n, Rng& rng) const {
  return sobol(n, 1 + dimension() + kMaxDegrees / 2, rng);
}

int Mixture::chosen(const Matrix& u, int row) const {
  int k = 0;
  double left = u(row, 0) - components_[0].weight;
  while (left > 0.0 && k + 1 < size()) left -= components_[++k].weight;
  return k;
}

double Mixture::stretch(const Component& c, const Matrix& u, int row) {
  const int first = 1 + length(c.frame.centre);
  double product = 1.0;
  for (int j = 0; j < c.degrees / 2; ++j) product *= u(row, first + j);
  return std::sqrt(-0.5 * c.degrees / std::log(product));
}

Matrix Mixture::draw(int n, Rng& rng) const {
  const int d = dimension();
  const Matrix u = uniforms(n, rng);
  std::vector<Indices> members(size());
  for (int i = 0; i < n; ++i) members[chosen(u, i)].push_back(i);
  Matrix out(n, d);
  for (int k = 0; k < size(); ++k) {
    const Component& c = components_[k];
    const Indices& rows = members[k];
    Matrix z(length(rows), d);
    for (int i = 0; i < z.rows(); ++i) {
      const double factor = stretch(c, u, rows[i]);
      for (int j = 0; j < d; ++j) {
        z(i, j) = factor * normal_quantile(u(rows[i], 1 + j));
      }
    }
    const Matrix x = c.frame.colour(z);
    for (int j = 0; j < d; ++j) {
      for (int i = 0; i < x.rows(); ++i) out(rows[i], j) = x(i, j);
    }
  }
  return out;
}

Frame Mixture::frame() const {
  Matrix centres(size(), dimension());
  Vector weights(size());
  for (int k = 0; k < size(); ++k) {
    centres.set_row(k, components_[k].frame.centre);
    weights[k] = components_[k].weight;
  }
  Moments all = weighted_moments(centres, weights);
  for (const Component& c : components_) {
    all.covariance.data() =
        add_scaled(all.covariance.data(), c.weight,
                   multiply_transposed(c.frame.root, c.frame.root).data());
  }
  return {all.mean, safe_root(all.covariance)};
}

void Mixture::refit(const Matrix& x, const Vector& weights, int steps) {
  const int n = x.rows();
  const int d = x.cols();
  const Vector w = scaled(weights, 1.0 / sum(weights));
  const double effective = 1.0 / dot(w, w);
  for (int step = 0; step < steps; ++step) {
    Matrix distances;
    Matrix shares = log_terms(x, &distances);
    to_shares(shares);
    const Vector mass = multiply(w, shares);
    std::vector<Component> next;
    for (int k = 0; k < size(); ++k) {
      const double count = mass[k] * effective;
      if (count < 2.0 && k != which_max(mass)) continue;
      const Component& c = components_[k];
      Vector pull(n);
      for (int i = 0; i < n; ++i) {
        pull[i] = w[i] * shares(i, k) * (c.degrees + d) /
                  (c.degrees + distances(i, k));
      }
      const Indices near =
          which(n, [&](int i) { return pull[i] > 1e-3 * w[i]; });
      if (near.empty()) continue;
      Moments moments = weighted_moments(x.select(near), select(pull, near));
      // The old scale counts as d + 2 points, so that few points cannot
      // flatten it.
      const double kept = (d + 2.0) / (d + 2.0 + count);
      moments.covariance.data() =
          add_scaled(scaled(moments.covariance.data(), 1.0 - kept), kept,
                     multiply_transposed(c.frame.root, c.frame.root).data());
      next.push_back(
          {mass[k], c.degrees, {moments.mean, safe_root(moments.covariance)}});
    }
    if (!next.empty()) *this = Mixture(std::move(next));
  }
}

void Mixture::split(int k, const Frame& metric) {
  Component half = components_[k];
  const Matrix seen = solve_rows(half.frame.root.transposed(), metric.root);
  const Spectrum axes = symmetric_eigen(multiply_transposed(seen, seen));
  const Vector shift = scaled(
      multiply(half.frame.root, axes.vectors.column(dimension() - 1)), 0.6);
  Matrix covariance = multiply_transposed(half.frame.root, half.frame.root);
  for (int j = 0; j < dimension(); ++j) {
    for (int i = 0; i < dimension(); ++i)
      covariance(i, j) -= shift[i] * shift[j];
  }
  const Vector centre = half.frame.centre;
  half.weight /= 2.0;
  half.frame = {add_scaled(centre, 1.0, shift), safe_root(covariance)};
  components_[k] = half;
  half.frame.centre = add_scaled(centre, -1.0, shift);
  components_.push_back(half);
}

}  // namespace radisr
