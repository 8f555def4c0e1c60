// Dense linear algebra. A "root" is a lower-triangular Cholesky factor.
#ifndef RADISR_CORE_NUMERICS_LINALG_H
#define RADISR_CORE_NUMERICS_LINALG_H

#include "../matrix.h"

namespace radisr {

Matrix multiply(const Matrix& a, const Matrix& b);             // A B
Matrix multiply_transposed(const Matrix& a, const Matrix& b);  // A B'
Vector multiply(const Matrix& a, const Vector& v);             // A v
Vector multiply(const Vector& v, const Matrix& a);             // A' v
Vector row_squares(const Matrix& a);  // The squared length of each row.

// Turns a symmetric matrix, read from its lower triangle, into its root.
// Returns false, leaving it spoilt, if it is not positive definite.
bool cholesky(Matrix& a);

// The root of a covariance, with as much added to the diagonal as that needs.
// It throws std::range_error if no amount will do.
Matrix safe_root(const Matrix& covariance);

// Grows the root of K to that of [K, cross'; cross, corner]. Returns false,
// leaving it as it was, if that is not positive definite.
bool cholesky_extend(Matrix& root, Matrix cross, Matrix corner);

Matrix solve_rows(Matrix b, const Matrix& root);      // B L^-T
Vector solve_lower(const Matrix& root, Vector b);     // L^-1 b
Vector solve_upper(const Matrix& root, Vector b);     // L^-T b
Vector cholesky_solve(const Matrix& root, Vector b);  // (L L')^-1 b
Matrix inverse_root(const Matrix& root);              // L^-T
Matrix cholesky_inverse(const Matrix& root);          // (L L')^-1
double log_determinant(const Matrix& root);           // log |L|

// Values in increasing order, and a vector in each column.
struct Spectrum {
  Vector values;
  Matrix vectors;
};
Spectrum symmetric_eigen(const Matrix& a);

// An affine change of axes: x = centre + root z.
struct Frame {
  Vector centre;
  Matrix root;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("centre", self.centre);
    visit("root", self.root);
  }

  Matrix whiten(Matrix x) const;
  Matrix colour(const Matrix& z) const;
  Vector whiten(const Vector& x) const;
  Vector colour(const Vector& z) const;
};

// The mean and covariance of rows, under weights that need not sum to 1.
struct Moments {
  Vector mean;
  Matrix covariance;
};
Moments weighted_moments(const Matrix& x, const Vector& weights);

}  // namespace radisr

#endif
