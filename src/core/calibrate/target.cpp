#include "target.h"

namespace radisr::calibrate {

Matrix Runs::points(const Indices& rows) const {
  std::vector<Vector> all;
  for (const int row : rows) all.push_back(point(row));
  return Matrix::from_rows(all, rows.empty() ? 0 : length(all[0]));
}

Matrix Runs::outputs(const Indices& rows) const {
  Vector data;
  for (const int row : rows) append(data, output(row));
  return {rows.empty() ? 0 : length(data) / length(rows), length(rows),
          std::move(data)};
}

Vector Target::log_prior(const Matrix& v) const {
  Vector log_jacobian;
  const Vector out = priors.log_density(from_axes(axes, v, &log_jacobian));
  return add_scaled(out, user_scale ? 0.0 : 1.0, log_jacobian);
}

NoiseFit Target::best_noise(const Vector& output, const Vector& u,
                            const Vector& w, double tolerance) const {
  constexpr double kStep = 1e-3;
  constexpr double kLeastStep = 1e-5;
  constexpr double kStepInSds = 0.3;
  constexpr int kMostSteps = 60;
  const Vector sizes = {0.0, 1.0 / 64, 1.0 / 16, 0.25, 1.0, 4.0};
  const Matrix f = one_column(output);
  NoiseFit fit;
  if (q() == 0) {
    const Matrix x = priors.noise(Matrix(1, 0)).x;
    return {{}, x.data(), 0.0, likelihood(f, {x, one_row(u)})[0], {}};
  }
  // The heights at rows of `v`. The best of them goes to `fit`.
  const auto heights = [&](const Matrix& v) {
    Vector log_jacobian;
    const Matrix places = from_axes(noise_axes, v, &log_jacobian);
    const NoiseValues values = priors.noise(places);
    const Vector prior =
        add_scaled(values.log_prior, user_scale ? 0.0 : 1.0, log_jacobian);
    const Vector fits = likelihood(f, {values.x, one_row(u)});
    Vector out = add_scaled(fits, 1.0, prior);
    const int best = which_max(out);
    fit.w = places.row(best);
    fit.x = values.x.row(best);
    fit.log_prior = prior[best];
    fit.log_likelihood = fits[best];
    return out;
  };
  const auto inside = [&](int j, double value, double margin) {
    return std::min(std::max(value, noise_axes[j].lower() + margin),
                    noise_axes[j].upper() - margin);
  };
  Vector v = to_axes(noise_axes, w);
  // Near its limit, a correlation changes the likelihood over far less than the
  // usual difference. So each is shortened to within a standard deviation.
  Vector lengths(q(), kStep);
  const auto expand = [&] {
    Matrix near = stencil(q());
    for (int j = 0; j < q(); ++j) {
      for (int i = 0; i < near.rows(); ++i)
        near(i, j) =
            inside(j, v[j], 1.1 * lengths[j]) + lengths[j] * near(i, j);
    }
    Expansion out = read_stencil(heights(near), q());
    Vector inverses;
    for (const double length : lengths) inverses.push_back(1.0 / length);
    for (int j = 0; j < q(); ++j) {
      const double sds = std::sqrt(std::abs(out.curvature(j, j)));
      lengths[j] = std::clamp(lengths[j] * kStepInSds / sds, kLeastStep, kStep);
      out.gradient[j] *= inverses[j];
    }
    out.curvature =
        scale_rows(scale_rows(out.curvature, inverses).transposed(), inverses);
    return out;
  };
  for (int step = 0; step < kMostSteps; ++step) {
    const Vector before = lengths;
    Expansion local = expand();
    for (int j = 0; j < q(); ++j) {
      if (lengths[j] > kStepInSds * before[j]) continue;
      local = expand();
      break;
    }
    // An axis that presses on its bound is held there by its slope.
    for (int j = 0; j < q(); ++j) {
      const double onward = v[j] + std::copysign(lengths[j], local.gradient[j]);
      if (inside(j, onward, 0.0) == onward) continue;
      for (int i = 0; i < q(); ++i) {
        local.curvature(i, j) = local.curvature(j, i) = 0.0;
      }
      local.curvature(j, j) = std::min(square(local.gradient[j]), 1e12);
    }
    fit.curvature = made_positive(
        local.curvature, std::max(1e-12 * max_of(local.curvature.data()), 1.0));
    Vector move = cholesky_solve(safe_root(fit.curvature), local.gradient);
    move = scaled(move, 1.0 / std::max(std::sqrt(dot(move, move)), 1.0));
    Matrix tried(length(sizes), q());
    for (int j = 0; j < q(); ++j) {
      for (int i = 0; i < tried.rows(); ++i) {
        tried(i, j) = inside(j, v[j] + sizes[i] * move[j], 1e-9);
      }
    }
    const Vector found = heights(tried);
    v = tried.row(which_max(found));
    if (!(max_of(found) - found[0] > tolerance)) break;
  }
  return fit;
}

Vector Target::log_likelihood(const Indices& rows, const Matrix& x) const {
  const int size = 8 * points_at_once(likelihood.n_outputs());
  Vector out;
  for (int begin = 0; begin < length(rows); begin += size) {
    const int end = std::min(begin + size, length(rows));
    const Indices part(rows.begin() + begin, rows.begin() + end);
    const Given given{x.rows() > 1 ? x.slice(begin, end) : x,
                      runs.points(part)};
    append(out, likelihood(runs.outputs(part), given, true));
  }
  return out;
}

}  // namespace radisr::calibrate
