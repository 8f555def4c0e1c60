#include "proposal.h"

#include <stdexcept>

#include "../numerics/linalg.h"
#include "../numerics/weights.h"

namespace radisr::paper {

bool Box::contains(const Matrix& x, int row) const {
  for (int j = 0; j < x.cols(); ++j) {
    if (!(x(row, j) >= lower[j] && x(row, j) <= upper[j])) return false;
  }
  return true;
}

double Box::log_volume() const {
  double total = 0.0;
  for (int j = 0; j < length(lower); ++j)
    total += std::log(upper[j] - lower[j]);
  return total;
}

Matrix Box::fill(Matrix unit) const {
  for (int j = 0; j < unit.cols(); ++j) {
    const double start = lower[j];
    const double width = upper[j] - start;
    double* column = unit.col(j);
    for (int i = 0; i < unit.rows(); ++i) column[i] = start + width * column[i];
  }
  return unit;
}

void Box::mask(const Matrix& x, Vector& log_density) const {
  for (int j = 0; j < x.cols(); ++j) {
    const double low = lower[j];
    const double high = upper[j];
    const double* column = x.col(j);
    for (int i = 0; i < x.rows(); ++i) {
      if (!(column[i] >= low && column[i] <= high)) log_density[i] = -kInf;
    }
  }
}

Matrix Kernels::draw(const Indices& from, Rng& rng) const {
  Matrix z(length(from), root.rows());
  for (int i = 0; i < z.rows(); ++i) {
    const double stretch =
        degrees == kInf ? 1.0
                        : std::sqrt(0.5 * degrees / rng.gamma(0.5 * degrees));
    for (int j = 0; j < z.cols(); ++j) z(i, j) = stretch * rng.normal();
  }
  Matrix x = multiply_transposed(z, root);
  x.data() = add_scaled(std::move(x.data()), 1.0, centres.select(from).data());
  return x;
}

Indices Kernels::spread(int n, Rng& rng) const {
  const Indices order = rng.permutation(centres.rows());
  Indices from(n);
  for (int i = 0; i < n; ++i) from[i] = order[i % centres.rows()];
  return from;
}

Vector Kernels::log_density(const Matrix& x, bool without_own) const {
  const int d = x.cols();
  const Frame frame{centres.row(0), root};
  const Matrix z = frame.whiten(x).transposed();
  const Matrix at = frame.whiten(centres).transposed();
  const double constant =
      -log_determinant(root) +
      (degrees == kInf
           ? -0.5 * d * std::log(2.0 * kPi)
           : log_gamma(0.5 * (degrees + d)) - log_gamma(0.5 * degrees) -
                 0.5 * d * std::log(degrees * kPi));
  Vector out(x.rows());
  Vector terms;
  for (int i = 0; i < x.rows(); ++i) {
    terms.clear();
    for (int k = 0; k < at.cols(); ++k) {
      double squared = 0.0;
      for (int j = 0; j < d; ++j) squared += square(z(j, i) - at(j, k));
      if (without_own && squared < 1e-24) continue;
      terms.push_back(degrees == kInf ? -0.5 * squared
                                      : -0.5 * (degrees + d) *
                                            std::log1p(squared / degrees));
    }
    out[i] = constant + (length(terms) == 1 ? terms[0] : log_mean_exp(terms));
  }
  return out;
}

std::unique_ptr<Proposal> make_proposal(const Record& record) {
  const std::string& kind = record["kind"].text();
  if (kind == "uniform") return make_uniform(from_record<Box>(record));
  if (kind == "kernels") return make_kernels(from_record<Kernels>(record));
  if (kind == "lais") return make_lais(record);
  if (kind == "pmc") return make_pmc(record);
  if (kind == "amis") return make_amis(record);
  throw std::runtime_error("There is no proposal of the kind '" + kind + "'.");
}

}  // namespace radisr::paper
