#include "ascent.h"

#include <cmath>

#include "curvature.h"

namespace radisr::scene {

namespace {

constexpr int kMostModes = 40;
// A mode this far below the best, in log density or log mass, has no weight.
constexpr double kDepth = 10.0;
// The precision of a uniform on [0, 1], which bounds any posterior's width.
constexpr double kUniform = 12.0;
constexpr double kEdge = 1e-9;

// The prior's slope and curvature.
void add_prior(const Tables& tables, Mode& mode) {
  const Vector& x = mode.x;
  for (int j = 0; j < tables.size(); ++j) {
    const bool bounded = tables.bounded[j] != 0;
    const double h = bounded ? 1e-3 : 0.02;
    const double middle = bounded ? std::clamp(x[j], h, 1.0 - h) : x[j];
    const auto at = [&](double step) {
      return tables.look_up(tables.log_prior.col(j), j, middle + step);
    };
    const double up = at(h);
    const double down = at(-h);
    if (std::isfinite(up + down)) {
      const double bend = (2.0 * at(0.0) - up - down) / (h * h);
      mode.gradient[j] += (up - down) / (2.0 * h) - bend * (x[j] - middle);
      mode.curvature(j, j) += std::abs(bend);
    }
    mode.curvature(j, j) += 1e-3;
    for (int k = 0; k < j; ++k) {
      mode.gradient[j] += tables.coupling(k, j) * (x[k] - tables.centre[k]);
      mode.gradient[k] += tables.coupling(k, j) * (x[j] - tables.centre[j]);
    }
  }
}

// The mode at the last row of `fit`, with no gradient or curvature.
Mode height_at(const Posterior& posterior, const Vector& x,
               const invert::Comparison& fit) {
  const Matrix here(1, length(x), x);
  Vector value = {fit.log_likelihood.back() +
                  posterior.tables.prior_at(here)[0]};
  posterior.forward.allow_for_failure(posterior.inputs(here), value);
  return {x, value[0], fit.squares.back(), Vector(x.size()), {}};
}

Mode height_at(const Posterior& posterior, const Vector& x) {
  const Matrix here(1, length(x), x);
  return height_at(posterior, x,
                   posterior.compare(here, posterior.scores(here)));
}

// The residuals' slopes have given the Gauss-Newton gradient and curvature.
// What is left of a normal likelihood, its normalising constant, is nearly
// linear.
void add_normal_noise(const Posterior& posterior, const invert::Comparison& fit,
                      const Vector& steps, Mode& mode) {
  const Tables& tables = posterior.tables;
  const int d = tables.size();
  for (int j = 0; j < d; ++j) {
    double change = fit.log_likelihood[j] - fit.log_likelihood[d];
    if (j < tables.n_parameters()) {
      change += 0.5 * (fit.squares[j] - fit.squares[d]);
    } else {
      // Right at the best level, and elsewhere a step of at most 1 in its log.
      const double slope = std::log(tables.level_at(mode.x[j] + steps[j]) /
                                    tables.level_at(mode.x[j])) /
                           steps[j];
      mode.curvature(j, j) =
          (posterior.observation.n_bands + mode.squares) * square(slope);
    }
    mode.gradient[j] += change / steps[j];
  }
}

// Each of the first rows less the last, over its step. The model does not see
// the noise's axes.
Matrix slopes_of(const Matrix& values, const Vector& steps, int n_parameters) {
  const int d = length(steps);
  Matrix out(d, values.cols());
  for (int b = 0; b < out.cols(); ++b) {
    for (int j = 0; j < n_parameters; ++j)
      out(j, b) = (values(j, b) - values(d, b)) / steps[j];
  }
  return out;
}

Mode expand(const Posterior& posterior, const Vector& x) {
  const Tables& tables = posterior.tables;
  const int d = tables.size();
  const int n_parameters = tables.n_parameters();
  Matrix points(d + 1, d);
  Vector steps(d);
  for (int j = 0; j <= d; ++j) points.set_row(j, x);
  for (int j = 0; j < d; ++j) {
    const bool smooth = posterior.forward.smooth() || j >= n_parameters;
    steps[j] = (x[j] > 0.5 ? -1.0 : 1.0) * (smooth ? 2e-5 : 0.15);
    points(j, j) += steps[j];
  }
  const Matrix scores =
      posterior.forward.predict_near(posterior.inputs(points));
  const invert::Comparison fit = posterior.compare(points, scores);
  Mode mode = height_at(posterior, x, fit);
  const Matrix slopes = slopes_of(fit.residuals, steps, n_parameters);
  mode.curvature = multiply_transposed(slopes, slopes);
  if (posterior.observation.any_noise) {
    const LinearModel model{posterior, x, scores.row(d),
                            slopes_of(scores, steps, n_parameters)};
    mode.gradient = model.gradient();
    mode.curvature = model.curvature(fit.log_likelihood[d], mode.curvature);
  } else {
    for (int b = 0; b < slopes.cols(); ++b) {
      for (int j = 0; j < n_parameters; ++j)
        mode.gradient[j] -= slopes(j, b) * fit.residuals(d, b);
    }
    add_normal_noise(posterior, fit, steps, mode);
  }
  add_prior(tables, mode);
  if (!std::isfinite(mode.value + sum(mode.gradient) +
                     sum(mode.curvature.data()))) {
    return {x, -kInf, mode.squares, Vector(d), Matrix::identity(d)};
  }
  return mode;
}

// The damped Newton step. An axis that would leave its bounds stops on them,
// the first to do so first, and the others are solved again.
Vector bounded_step(const Mode& mode, const Tables& tables, double damping) {
  const int d = tables.size();
  Vector step(d);
  Indices free = which(d, [&](int j) {
    const double room = mode.gradient[j] > 0.0 ? 1.0 - mode.x[j] : mode.x[j];
    return tables.bounded[j] == 0 || room > 2.0 * kEdge;
  });
  while (!free.empty()) {
    const int n = length(free);
    const Vector pull = multiply(mode.curvature, step);
    Matrix curvature(n, n);
    Vector gradient(n);
    for (int a = 0; a < n; ++a) {
      for (int b = 0; b < n; ++b)
        curvature(b, a) = mode.curvature(free[b], free[a]);
      curvature(a, a) += damping;
      gradient[a] =
          mode.gradient[free[a]] - pull[free[a]] - damping * step[free[a]];
    }
    const Vector move = cholesky_solve(safe_root(curvature), gradient);
    double part = 1.0;
    int blocked = -1;
    for (int a = 0; a < n; ++a) {
      if (tables.bounded[free[a]] == 0 || move[a] == 0.0) continue;
      const double edge = move[a] > 0.0 ? 1.0 - kEdge : kEdge;
      const double room = (edge - mode.x[free[a]] - step[free[a]]) / move[a];
      if (room < part) {
        part = std::max(room, 0.0);
        blocked = a;
      }
    }
    for (int a = 0; a < n; ++a) step[free[a]] += part * move[a];
    if (blocked < 0) break;
    free.erase(free.begin() + blocked);
  }
  return step;
}

// Against a bound the density falls as an exponential.
double wall_precision(const Mode& mode, const Tables& tables, int axis) {
  return tables.bounded[axis] != 0 ? kUniform + square(mode.gradient[axis])
                                   : 0.1;
}

Matrix precision_of(const Mode& mode, const Tables& tables) {
  Matrix out = mode.curvature;
  for (int j = 0; j < tables.size(); ++j)
    out(j, j) += wall_precision(mode, tables, j);
  return out;
}

// The first mode within two standard deviations of x, if there is one.
const Mode* mode_at(const Vector& x, const std::vector<Mode>& modes,
                    const Tables& tables) {
  for (const Mode& mode : modes) {
    double squared = 0.0;
    for (int j = 0; j < tables.size(); ++j) {
      double pull = wall_precision(mode, tables, j) * (x[j] - mode.x[j]);
      for (int k = 0; k < tables.size(); ++k)
        pull += mode.curvature(k, j) * (x[k] - mode.x[k]);
      squared += pull * (x[j] - mode.x[j]);
    }
    if (squared < 4.0) return &mode;
  }
  return nullptr;
}

// The best rows, led by those furthest from a better one, since each of those
// is the best of its own neighbourhood.
Indices likely_starts(const Matrix& starts) {
  const int n = starts.rows();
  const Matrix x = starts.transposed();
  Vector clearance(n, kInf);
  for (int i = 0; i < n; ++i) {
    for (int k = 0; k < i; ++k) {
      double squared = 0.0;
      for (int j = 0; j < x.rows(); ++j) squared += square(x(j, i) - x(j, k));
      clearance[i] = std::min(clearance[i], squared);
    }
    clearance[i] /= std::pow(i + 1.0, 0.5 / x.rows());
  }
  return order_decreasing(clearance);
}

// Whether a point lies far higher than the slopes of these modes would put it.
bool stands_out(const Vector& x, double height,
                const std::vector<Mode>& modes) {
  return std::all_of(modes.begin(), modes.end(), [&](const Mode& mode) {
    const Vector gap = add_scaled(x, -1.0, mode.x);
    const double fall = 0.5 * dot(gap, multiply(mode.curvature, gap));
    return fall > 2.0 * std::max(mode.value - height, 0.0) + 4.0;
  });
}

// A normal that lies mostly within the bounds. Each bound pushes the centre in,
// along the ridges, by about as much as it moves the mean of a truncated one.
Frame held_inside(Vector centre, const Matrix& precision,
                  const Tables& tables) {
  const Matrix covariance = cholesky_inverse(safe_root(precision));
  for (int sweep = 0; sweep < 3; ++sweep) {
    for (int j = 0; j < tables.size(); ++j) {
      if (tables.bounded[j] == 0) continue;
      const double margin = std::min(0.8 * std::sqrt(covariance(j, j)), 0.5);
      const double push =
          (std::clamp(centre[j], margin, 1.0 - margin) - centre[j]) /
          covariance(j, j);
      for (int k = 0; k < tables.size(); ++k)
        centre[k] += push * covariance(k, j);
    }
  }
  for (int j = 0; j < tables.size(); ++j) {
    if (tables.bounded[j] != 0) centre[j] = std::clamp(centre[j], 0.0, 1.0);
  }
  return {std::move(centre), safe_root(covariance)};
}

}  // namespace

Frame Mode::frame(const Tables& tables) const {
  return held_inside(x, precision_of(*this, tables), tables);
}

Frame Mode::patch(const Tables& tables, const Matrix& hold,
                  double& height) const {
  Mode held = *this;
  held.curvature.data() = add_scaled(curvature.data(), 1.0, hold.data());
  const Vector step = bounded_step(held, tables, 0.0);
  const Vector pull = multiply(held.curvature, step);
  height = value + dot(step, gradient) - 0.5 * dot(step, pull);
  held.x = add_scaled(x, 1.0, step);
  for (int j = 0; j < tables.size(); ++j)
    held.curvature(j, j) += square(gradient[j] - pull[j]);
  return held_inside(held.x, held.curvature, tables);
}

Mode ascend(const Posterior& posterior, const Vector& start, int steps,
            double tolerance, bool shape, const std::vector<Mode>& known) {
  Mode mode = expand(posterior, start);
  double damping = kUniform;
  for (; steps > 0 && mode.value > -kInf; --steps) {
    const Vector step = bounded_step(mode, posterior.tables, damping);
    const double bend = dot(step, multiply(mode.curvature, step));
    const double promise = dot(step, mode.gradient) - 0.5 * bend;
    if (!(promise > tolerance)) break;
    const Vector x = add_scaled(mode.x, 1.0, step);
    const Mode* same = mode_at(x, known, posterior.tables);
    if (same != nullptr && mode.value + promise < same->value + 1.0)
      return *same;
    Mode next =
        shape || steps > 1 ? expand(posterior, x) : height_at(posterior, x);
    if (next.value > mode.value) {
      mode = std::move(next);
      damping /= 4.0;
    } else {
      // Enough to halve the step.
      damping = std::max(4.0 * damping, bend / dot(step, step));
    }
  }
  return mode;
}

Modes find_modes(const Posterior& posterior, const Starts& starts, int n_starts,
                 double allowance, double hopeless) {
  const Tables& tables = posterior.tables;
  std::vector<Mode> found;
  Vector heights;
  int patience = n_starts;
  // Turns go to the best start that no mode accounts for, which finds a close
  // neighbour, and to the most remote of the good ones.
  const Indices remote = likely_starts(starts.x);
  std::vector<bool> used(remote.size(), false);
  int near = 0;
  int far = 0;
  const int n = length(remote);
  for (int turn = 0; turn < std::min(n, 6 * kMostModes) && patience > 0;
       ++turn, --patience) {
    while (turn % 2 == 1 && near < n &&
           (used[near] ||
            !stands_out(starts.x.row(near), starts.heights[near], found))) {
      ++near;
    }
    while (used[remote[far]]) ++far;
    const int row = turn % 2 == 1 && near < n ? near : remote[far];
    used[row] = true;
    Mode mode = ascend(posterior, starts.x.row(row), 50, 0.1, true, found);
    const bool is_new = mode_at(mode.x, found, tables) == nullptr;
    if (is_new && !found.empty() && mode.value > max_of(heights) - kDepth)
      patience = std::max(patience, n_starts - 1 + length(found) / 2);
    if (!is_new && turn == 1 && mode.squares > hopeless) patience = 0;
    heights.push_back(mode.value);
    found.push_back(std::move(mode));
  }
  found = select(found, order_decreasing(heights));

  const auto log_mass = [&](const Mode& mode) {
    return mode.value - log_determinant(safe_root(precision_of(mode, tables)));
  };
  // With no residuals from the data, those from the best fit serve.
  const auto misfit = [&](const Mode& mode) {
    if (posterior.observation.any_noise) {
      const Matrix x = Matrix::from_rows({mode.x, found[0].x}, tables.size());
      const Matrix t = posterior.compare(x, posterior.scores(x)).residuals;
      const Vector gap = add_scaled(t.row(0), -1.0, t.row(1));
      return std::sqrt(dot(gap, gap));
    }
    const double all = mode.squares * square(tables.level_at(mode.x.back()));
    return std::sqrt(std::max(all - posterior.observation.rest, 0.0));
  };
  Modes out{{found[0]}};
  for (int k = 1; k < length(found) && !out.overflowed; ++k) {
    const Mode& mode = found[k];
    const bool matters = mode.value > found[0].value - kDepth ||
                         log_mass(mode) > log_mass(found[0]) - kDepth ||
                         misfit(mode) < misfit(found[0]) + allowance;
    if (!matters || mode_at(mode.x, out.all, tables) != nullptr) continue;
    out.overflowed = length(out.all) == kMostModes;
    if (!out.overflowed) out.all.push_back(mode);
  }
  return out;
}

}  // namespace radisr::scene
