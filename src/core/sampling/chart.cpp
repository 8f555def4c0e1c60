#include "chart.h"

namespace radisr::sampling {

namespace {

// In standard deviations, for a tangent.
constexpr double kTangentStep = 1e-4;
constexpr int kMostHalvings = 60;

// The frame whose axes are the differences of rows 1, 2, ... from row 0.
Frame frame_of_steps(const Matrix& points, const Indices& periodic) {
  const int d = points.cols();
  Matrix axes(d, d);
  for (int k = 0; k < d; ++k) {
    for (int j = 0; j < d; ++j) {
      double gap = points(k + 1, j) - points(0, j);
      if (!periodic.empty() && periodic[j] != 0) gap = std::remainder(gap, 1.0);
      axes(j, k) = std::isfinite(gap) ? gap / kTangentStep : 0.0;
    }
  }
  return {points.row(0), safe_root(multiply_transposed(axes, axes))};
}

// Whether the points are finite, and differ along every axis.
bool spans(const Matrix& points) {
  for (int j = 0; j < points.cols(); ++j) {
    const Vector at = points.column(j);
    if (std::count(at.begin(), at.end(), at[0]) == length(at)) return false;
  }
  return std::isfinite(sum(points.data()));
}

Matrix steps_of(const Frame& frame) {
  const int d = length(frame.centre);
  Matrix z(d + 1, d);
  for (int k = 0; k < d; ++k) z(k + 1, k) = kTangentStep;
  return frame.colour(z);
}

}  // namespace

Pivoted widest_first(Matrix rest, const Vector& sizes, int first) {
  const int d = rest.rows();
  const Vector whole = row_squares(rest);
  Pivoted out{Matrix(d, d), {}};
  for (int k = 0; k < d; ++k) {
    Vector widths = row_squares(rest);
    for (int j = 0; j < d; ++j)
      widths[j] /= square(sizes[j] + std::sqrt(whole[j]));
    for (const int j : out.axes) widths[j] = -1.0;
    const int next = k == 0 && first >= 0 ? first : which_max(widths);
    Vector along = rest.row(next);
    const double size = std::sqrt(
        std::max(dot(along, along), square(Domain::kMargin) * whole[next]));
    along = scaled(along, 1.0 / size);
    for (int j = 0; j < d; ++j) {
      if (widths[j] < 0.0) continue;
      out.root(j, k) = j == next ? size : dot(rest.row(j), along);
      rest.set_row(j, add_scaled(rest.row(j), -out.root(j, k), along));
    }
    out.axes.push_back(next);
  }
  return out;
}

Chart Chart::of(const Frame& frame, const Domain& domain, int first) {
  const int d = domain.size();
  Chart chart;
  chart.centre = domain.clamp(frame.centre);
  chart.periodic = domain.periodic;
  chart.unit = row_squares(frame.root);
  Vector sizes(d);
  for (int j = 0; j < d; ++j) sizes[j] = domain.size_at(j, chart.centre[j]);
  auto [lower, order] = widest_first(frame.root, sizes, first);
  chart.log_determinant = -radisr::log_determinant(lower.select(order));
  for (int j = 0; j < d; ++j) {
    chart.unit[j] = std::sqrt(chart.unit[j]);
    lower.set_row(j, scaled(lower.row(j), 1.0 / chart.unit[j]));
  }
  chart.unmix = lower.transposed();
  const Matrix inverse = inverse_root(lower.select(order));
  chart.mix = Matrix(d, d);
  for (int k = 0; k < d; ++k) chart.mix.set_row(order[k], inverse.row(k));
  return chart;
}

Matrix Chart::standardised(Matrix x) const {
  for (int j = 0; j < x.cols(); ++j) {
    double* column = x.col(j);
    for (int i = 0; i < x.rows(); ++i) {
      const double gap = column[i] - centre[j];
      column[i] = (periodic[j] != 0 ? std::remainder(gap, 1.0) : gap) / unit[j];
    }
  }
  return x;
}

Matrix Chart::whitened(const Matrix& t, Vector& log_jacobian) const {
  Matrix v = multiply(t, mix);
  ridge.forward(v, log_jacobian);
  return v;
}

Chart Chart::along(const Mode& traced, const Domain& domain) {
  const int d = domain.size();
  const Vector weights = normalised(cut_masses(traced.cuts, traced.lead));
  std::vector<Vector> centres;
  for (const Mode& cut : traced.cuts) centres.push_back(cut.x);
  const Matrix x = Matrix::from_rows(centres, d);
  const Moments moments = weighted_moments(x, weights);
  const Matrix& across = traced.cuts[which_max(weights)].root;
  Matrix covariance = multiply_transposed(across, across);
  covariance(traced.lead, traced.lead) =
      moments.covariance(traced.lead, traced.lead);
  Chart chart = of({moments.mean, safe_root(covariance)}, domain, traced.lead);
  const Matrix v = multiply(chart.standardised(x), chart.mix);
  for (int k = 0; k < v.rows(); ++k) {
    Matrix axes = traced.cuts[k].root;
    for (int j = 0; j < d; ++j) {
      axes.set_row(j, scaled(axes.row(j), 1.0 / chart.unit[j]));
    }
    axes = multiply(chart.mix.transposed(), axes).slice(1, d);
    chart.ridge.add(v.row(k), safe_root(multiply_transposed(axes, axes)));
  }
  return chart;
}

Matrix Chart::forward(const Matrix& x, Vector& log_jacobian) const {
  log_jacobian.assign(x.rows(), log_determinant);
  Matrix v = standardised(x);
  auto move = moves.begin();
  for (; move != moves.end() && move->kind < Move::kShear; ++move) {
    move->forward(v, log_jacobian);
  }
  v = whitened(v, log_jacobian);
  for (; move != moves.end(); ++move) move->forward(v, log_jacobian);
  for (double& value : v.data()) {
    value = std::clamp(value, -Domain::kFar, Domain::kFar);
  }
  return v;
}

Matrix Chart::back(Matrix v) const {
  auto move = moves.rbegin();
  for (; move != moves.rend() && move->kind >= Move::kShear; ++move) {
    move->back(v);
  }
  ridge.back(v);
  v = multiply(v, unmix);
  for (; move != moves.rend(); ++move) move->back(v);
  for (int j = 0; j < v.cols(); ++j) {
    for (int i = 0; i < v.rows(); ++i) {
      const double gap = v(i, j) * unit[j];
      v(i, j) = centre[j] + gap;
      if (periodic[j] == 0) continue;
      v(i, j) = std::abs(gap) < 0.5 ? v(i, j) - std::floor(v(i, j)) : kNaN;
    }
  }
  return v;
}

Frame Chart::back(const Frame& frame, const Domain& domain) const {
  Chart open = *this;
  open.periodic.assign(periodic.size(), 0);
  // A centre beyond the edge of a chart's image, or so far out that an axis has
  // collapsed, is drawn in.
  Frame within = frame;
  Matrix steps = open.back(steps_of(within));
  for (int k = 0; k < kMostHalvings && !spans(steps); ++k) {
    within.centre = scaled(within.centre, 0.5);
    steps = open.back(steps_of(within));
  }
  Frame out = frame_of_steps(steps, periodic);
  out.centre = domain.clamp(out.centre);
  return out;
}

Frame Chart::forward(const Frame& frame) const {
  Vector unused;
  return frame_of_steps(forward(steps_of(frame), unused), {});
}

}  // namespace radisr::sampling
