// A climb's differences along the domain's own axes. They are its first, and it
// keeps to them while the parameters are independent: each axis then has a
// curve of its own, which need not be a parabola.
#include "../ablation.h"
#include "climb.h"

namespace radisr::search {

namespace {

// Differences are at most this share of an axis's width, and of its sd.
constexpr double kOfWidth = 1e-3;
constexpr double kOfSd = 0.01;
// The curvature is at least such that a step covers this share of an axis.
constexpr double kLongestStep = 0.3;
// Axes are independent if together they bend by under this share of the least
// that one does alone.
constexpr double kCoupling = 0.02;
// An axis is near its peak within the root of this many sd.
constexpr double kNearPeak = 0.25;
// A slope that changed by under this share is even. The next step is then at
// most so many times the last.
constexpr double kEven = 0.2;
constexpr double kStride = 2.0;

// Between a half and 1, and different on each axis and step, so that no
// symmetry of the density cancels the couplings.
double uneven(int axis, int step) {
  constexpr double kGolden = 0.6180339887498949;
  return 1.0 - 0.5 * std::fmod(kGolden * axis * (step + 1), 1.0);
}

// The curvature of the parabola that peaks where one axis does. Its slope is
// taken to be a line over a quadratic, which is exact for a normal and for
// Student's t, where Newton's step is of no use. `back` leads to the place
// before, and `h` are second derivatives.
double curvature_to_peak(double g, double h, double back, double g_back,
                         double h_back) {
  // Near its peak an axis is a parabola, and on an even slope it shows none.
  if (square(g) < -kNearPeak * h) return -h;
  if (back == 0.0) return std::abs(h);
  if (std::abs(g - g_back) < kEven * std::abs(g)) {
    return std::max(std::abs(h), std::abs(g / (kStride * back)));
  }
  const double a11 = back * (g_back - g);
  const double a12 = square(back) * g_back;
  const double a21 = h_back * back + g_back - g;
  const double a22 = back * (h_back * back + 2.0 * g_back);
  const double r1 = g + h * back - g_back;
  const double r2 = h - h_back;
  const double determinant = a11 * a22 - a12 * a21;
  const double linear = (r1 * a22 - a12 * r2) / determinant;
  const double quadratic = (a11 * r2 - r1 * a21) / determinant;
  const double curvature = -(h + g * linear);
  const auto no_pole = [&](double share) {
    const double u = share * g / curvature;
    return 1.0 + u * (linear + u * quadratic) > 0.0;
  };
  return curvature > 0.0 && curvature < Domain::kFar && no_pole(0.5) &&
                 no_pole(1.0)
             ? curvature
             : std::abs(h);
}

}  // namespace

Request Climb::axis_points(const Domain& domain) const {
  const Vector& x = local_.x;
  Request request;
  Vector all = x;
  for (int j = 0; j < domain.size(); ++j) {
    double h = std::min(
        kOfWidth * domain.width(j, x[j]),
        0.5 * std::min(x[j] - domain.lower(j), domain.upper(j) - x[j]));
    if (n_steps() > 0) {
      h = std::min(h, kOfSd / std::sqrt(local_.curvature(j, j)));
    }
    h *= uneven(j, std::max(n_steps(), 0));
    for (const double side : {h, -h}) {
      Vector point = x;
      point[j] += side;
      request.add(point, sampling::kDifference);
    }
    all[j] += h;
  }
  if (apart_ && domain.size() > 1) request.add(all, sampling::kDifference);
  return request;
}

bool Climb::independent(const Vector& values) const {
  const int d = length(local_.x);
  if (d == 1) return std::isfinite(sum(values));
  double coupling = values[2 * d] - local_.value;
  double least = kInf;
  for (int j = 0; j < d; ++j) {
    const double up = values[2 * j] - local_.value;
    coupling -= up;
    least = std::min(least, std::abs(up + values[2 * j + 1] - local_.value));
  }
  return std::isfinite(sum(values)) &&
         std::abs(coupling) < kCoupling * least + (d + 2) * rounding();
}

void Climb::read_axes(const Vector& values, const Domain& domain) {
  const int d = domain.size();
  const Request asked = axis_points(domain);
  const bool first = n_steps() < 0;
  const bool assumed = first && local_.curvature.rows() > 0;
  apart_ = apart_ && independent(values) && enabled("separable_axes");
  Profile now{local_.x, Vector(d), Vector(d)};
  Vector bends(d);
  for (int j = 0; j < d; ++j) {
    const double h = asked.points[2 * j][j] - local_.x[j];
    const double up = (values[2 * j] - local_.value) / h;
    const double down = (local_.value - values[2 * j + 1]) / h;
    double& slope = now.slopes[j];
    if (std::abs(up - down) < Domain::kFar) {
      slope = 0.5 * (up + down);
      now.seconds[j] = (up - down) / h;
    } else if (std::abs(up) < Domain::kFar || std::abs(down) < Domain::kFar) {
      slope = std::abs(up) < Domain::kFar ? up : down;
    }
    bends[j] =
        first || !apart_
            ? std::abs(now.seconds[j])
            : curvature_to_peak(slope, now.seconds[j], behind_.x[j] - now.x[j],
                                behind_.slopes[j], behind_.seconds[j]);
    const double width = domain.width(j, local_.x[j]);
    if (domain.bounded[j] != 0 || domain.family[j] != 0) {
      bends[j] = std::max(bends[j], std::abs(slope) / (kLongestStep * width));
    }
    if (h > 0.0) bends[j] = std::max(bends[j], rounding() / square(h));
  }
  local_.gradient = now.slopes;
  behind_ = std::move(now);
  const Matrix given = std::exchange(local_.curvature, Matrix::diagonal(bends));
  if (first) {
    read_first_misfit(domain);
    heights_ = {height(domain)};
  } else if (apart_) {
    measured_at_ = n_steps();
    resolved_ = true;
  } else {
    measured_at_ = -1;
  }
  full_ = assumed || (first && full_);
  if (full_) phase_ = Phase::kSlope;
  if (assumed) {
    for (int j = 0; j < d; ++j) {
      for (int k = 0; k < d; ++k) {
        if (j == level_.axis || k == level_.axis) continue;
        local_.curvature(j, k) = given(j, k);
      }
    }
  }
  if (phase_ == Phase::kAxes) plan_step(domain);
}

}  // namespace radisr::search
