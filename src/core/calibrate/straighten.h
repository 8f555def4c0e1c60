// The parts of a proposal that follows a curved ridge: sparse polynomials,
// which take the bend out of each axis, and a mixture for what is then left.
#ifndef RADISR_CORE_CALIBRATE_STRAIGHTEN_H
#define RADISR_CORE_CALIBRATE_STRAIGHTEN_H

#include "../matrix.h"
#include "../numerics/mixture.h"

namespace radisr::calibrate {

// A column for each row of `powers`, which holds an exponent for each axis.
// Coordinates are held within `reach`, so that no term overflows.
Matrix monomials(const Matrix& z, const Matrix& powers, double reach);

// Least squares by forward selection, from the terms' Gram matrix, their
// products with the response, and its sum of squares. A term enters if it
// removes more than `share` of what is left. The others get zero.
Vector select_terms(const Matrix& gram, Vector products, double squares,
                    double share);

// A mixture of at most `size` components, for weighted points of about unit
// scale.
Mixture fit_mixture(const Matrix& x, const Vector& weights, int size);

// One Gauss-Newton step for each of many points. `values` has a block of rows
// for the residuals at the points, and then one for their slopes along each
// axis. A prior with the diagonal `precision` adds the gradient `pulls`.
Matrix newton_steps(const Matrix& values, const Vector& precision,
                    const Matrix& pulls);

}  // namespace radisr::calibrate

#endif
