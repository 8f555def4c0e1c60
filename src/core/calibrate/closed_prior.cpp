#include "closed_prior.h"

#include "axes.h"

namespace radisr::calibrate {

Vector ClosedPrior::log_density(const Matrix& u) const {
  Vector out(u.rows(), level);
  for (int j = 0; j < u.cols(); ++j) {
    const Term& term = terms[j];
    for (int i = 0; i < u.rows() && term.precision > 0.0; ++i)
      out[i] -= 0.5 * term.precision * square(u(i, j) - term.mean);
    for (int i = 0; i < u.rows() && term.reciprocal; ++i)
      out[i] -= std::log(term.centre + term.scale * u(i, j));
  }
  return out;
}

Matrix ClosedPrior::values(Matrix u) const {
  for (int j = 0; j < u.cols(); ++j) {
    const Term& term = terms[j];
    for (int i = 0; i < u.rows(); ++i) {
      const double own = term.scored ? normal_below(u(i, j)) : u(i, j);
      const double value = term.centre + term.scale * own;
      u(i, j) = term.logged ? std::exp(value) : value;
    }
  }
  return u;
}

}  // namespace radisr::calibrate
