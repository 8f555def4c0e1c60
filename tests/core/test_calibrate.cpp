// The parts of the engine for outputs, each against a closed form.
#include "../../src/core/calibrate/bridge.h"
#include "../../src/core/calibrate/marquardt.h"
#include "../../src/core/calibrate/process.h"
#include "../../src/core/numerics/weights.h"
#include "check.h"

namespace radisr::test {

using namespace calibrate;

namespace {

Axis bounded_axis(double pole = kNaN) {
  Axis axis;
  axis.bounded = true;
  axis.pole = pole;
  axis.logged = axis.has_log();
  return axis;
}

Matrix uniforms(int rows, int cols, Rng& rng) {
  Matrix out(rows, cols);
  for (double& value : out.data()) value = rng.uniform();
  return out;
}

}  // namespace

void test_axes() {
  Axes kinds = {
      Axis(),         bounded_axis(), bounded_axis(-0.01), bounded_axis(1.2),
      bounded_axis(), bounded_axis()};
  kinds[0].unit = 3.0;
  kinds[4].periodic = true;
  kinds[4].centre = 0.1;
  kinds[5].scored = true;
  for (Axis axis : kinds) {
    for (const bool probit : {false, true}) {
      axis.probit = probit && axis.bounded;
      const Vector v = to_axes({axis}, Vector{0.83});
      Vector log_jacobian;
      const Vector u =
          from_axes({axis}, Matrix(3, 1, {v[0], v[0] + 1e-6, v[0] - 1e-6}),
                    &log_jacobian)
              .data();
      check_near("an axis's inverse", {u[0]}, {0.83}, 1e-8);
      check_near("an axis's Jacobian", {log_jacobian[0]},
                 {std::log(std::abs(u[1] - u[2]) / 2e-6)}, 1e-6);
    }
  }
}

void test_trust_region() {
  Rng rng(1);
  for (int trial = 0; trial < 20; ++trial) {
    const Expansion model{scaled(normals(3, 1, rng).data(), 3.0),
                          gram(normals(4, 3, rng))};
    const Vector low = scaled(uniforms(3, 1, rng).data(), -1.0);
    const Vector high = uniforms(3, 1, rng).data();
    const Step step = trust_region_step(model, low, high, 10.0);
    double best = 0.0;
    for (int k = 0; k < 5000; ++k) {
      Vector s(3);
      for (int j = 0; j < 3; ++j)
        s[j] = std::clamp(rng.normal(), low[j], high[j]);
      best = std::max(best, dot(s, model.gradient) -
                                0.5 * dot(s, multiply(model.curvature, s)));
    }
    const Indices outside = which(3, [&](int j) {
      return step.change[j] < low[j] - 1e-12 ||
             step.change[j] > high[j] + 1e-12;
    });
    check("a step stays in the box", outside.empty());
    check("a step is about the best there", step.gain > 0.8 * best);
    check("a step keeps to its radius",
          norm(trust_region_step(model, low, high, 0.01).change) < 0.02);
  }
}

// Rosenbrock's valley, on [-2, 2] in each parameter.
void test_climb() {
  const Executor executor;
  const auto squares = [](const Matrix& outputs, const Given& given, bool) {
    Vector out = scaled(row_squares(outputs.transposed()), -0.5);
    out.resize(std::max(outputs.cols(), given.u.rows()), out[0]);
    return out;
  };
  const Priors flat{[](const Matrix& u) { return Vector(u.rows()); },
                    [](const Matrix& w) {
                      return NoiseValues{Matrix(1, 0), Vector(w.rows())};
                    },
                    nullptr};
  const Target target{{},   Axes(2, bounded_axis()),
                      {},   {},
                      flat, Likelihood({0.0, 0.0}, Noise(), squares, executor),
                      {},   executor};
  Marquardt climb({0.2, 0.75}, {}, 1e-4, true);
  int runs = 0;
  for (; !climb.has_ended() && runs < 1000; runs += climb.points().rows()) {
    Matrix outputs(2, climb.points().rows());
    for (int i = 0; i < outputs.cols(); ++i) {
      const double x = 4.0 * climb.points()(i, 0) - 2.0;
      outputs(0, i) = 100.0 * (4.0 * climb.points()(i, 1) - 2.0 - x * x);
      outputs(1, i) = 10.0 * (1.0 - x);
    }
    climb.tell(target, outputs);
  }
  check_near("a climb reaches the top", climb.place().v, {0.75, 0.75}, 2e-3);
  check("a climb takes few runs", runs < 100);
}

void test_process() {
  Rng rng(2);
  const int n = 40;
  Training data{uniforms(n, 2, rng), Matrix(n, 2), Vector(n)};
  const auto truth = [](const Matrix& u, int i) {
    return Vector{std::sin(4.0 * (u(i, 0) + u(i, 1))), std::exp(u(i, 1))};
  };
  for (int i = 0; i < n; ++i) data.y.set_row(i, truth(data.u, i));
  const Tuning rough = first_tuning(data, Axes(2, bounded_axis()));
  const Process all(data, rough);
  const Vector left_out = Process(data.select(sequence(1, n)), rough)
                              .predict(data.u.slice(0, 1))
                              .data();
  check_near("a left-out error", all.left_out_errors().row(0),
             add_scaled(data.y.row(0), -1.0, left_out), 1e-6);

  const Matrix fresh = uniforms(200, 2, rng);
  const auto error = [&](const Process& process) {
    const Matrix guesses = process.predict(fresh);
    double total = 0.0;
    for (int i = 0; i < fresh.rows(); ++i)
      total += norm(add_scaled(guesses.row(i), -1.0, truth(fresh, i)));
    return total;
  };
  check("tuning helps",
        error(Process(data, tune(data, rough, 40, Executor()))) <
            0.3 * error(all));

  data.y(0, 0) += 1e3;
  data.slack[0] = 1e3;
  check("a slack node does no harm",
        error(Process(data, rough)) < 1.5 * error(all));
}

void test_component() {
  Rng rng(4);
  Matrix v = normals(3000, 3, rng);
  for (int i = 0; i < v.rows(); ++i) {
    v(i, 0) *= 3.0;
    v(i, 2) = 0.01 * v(i, 2) + 0.02 * v(i, 0) * v(i, 1) + 0.1 * v(i, 0);
  }
  const Component bent(v, Vector(v.rows(), 1.0), {1.0, 1.0, 1.0}, true);
  const Matrix z = normals(5, 3, rng);
  check_near("a component's inverse", bent.standardise(bent.place(z)).data(),
             z.data(), 1e-9);
  Matrix steps = shift_rows(Matrix(3, 3), 1.0, z.row(0));
  for (int j = 0; j < 3; ++j) steps(j, j) += 1e-6;
  const Matrix slopes =
      shift_rows(bent.place(steps), -1.0, bent.place(z).row(0));
  check_near("a component's Jacobian", {bent.log_volume()},
             {log_determinant(safe_root(gram(slopes))) - 3.0 * std::log(1e-6)},
             1e-4);
  check_near("a component follows a bent sheet", {bent.log_volume()},
             {std::log(3.0 * 0.01)}, 0.1);
}

// Two L's in the unit cube: in each pair, one coordinate is within 0.1 of 0.
void test_flow() {
  constexpr double kLogVolume = -3.3215;  // Twice the log of 0.19.
  Rng rng(5);
  const auto inside = [](const Matrix& v) {
    return which(v.rows(), [&](int i) {
      return std::min(v(i, 0), v(i, 1)) < 0.1 &&
             std::min(v(i, 2), v(i, 3)) < 0.1;
    });
  };
  const Matrix cube = sobol(200000, 4, rng);
  const Matrix v = cube.select(inside(cube));
  const Vector weights(v.rows(), 1.0);
  Flow flow(Axes(4, bounded_axis()), v, weights, rng);
  flow.train(v, weights, rng, Executor());
  check_near("a flow's integral", {log_mean_exp(flow.log_density(cube))}, {0.0},
             0.01);

  const Matrix draws = flow.place(sobol(20000, 4, rng));
  check("a flow keeps to the bounds",
        length(rows_inside(flow.axes(), draws)) == draws.rows());
  const Vector log_weights =
      scaled(flow.log_density(draws.select(inside(draws))), -1.0);
  check_near("a flow's draws have its density",
             {log_sum_exp(log_weights) - std::log(draws.rows())}, {kLogVolume},
             0.01);
  check("a flow learns the L's",
        effective_size(log_weights) > 0.6 * draws.rows());
  const Matrix some = draws.slice(0, 50);
  check_near("a flow's inverse", flow.place(flow.uniforms(some, rng)).data(),
             some.data(), 1e-7);
}

// A thin bent ridge, whose integral is 1, from a proposal that ignores its
// bend.
void test_population() {
  Rng rng(3);
  const Executor executor;
  const Emulate ridge = [](const Matrix& u) {
    Emulated out{Vector(u.rows(), -std::log(2.0 * kPi * 0.02)),
                 Vector(u.rows())};
    for (int i = 0; i < u.rows(); ++i) {
      out.likelihood[i] =
          -0.5 *
          (square(u(i, 0)) + square((u(i, 1) - 0.5 * square(u(i, 0))) / 0.02));
    }
    return out;
  };
  const int n = 2000;
  Sample sample{normals(n, 2, rng), Vector(n, 1.0), {}, Indices(n), Indices(n)};
  sample.log_target = scaled(row_squares(sample.u), -0.5);
  for (int i = 0; i < n; ++i) sample.island[i] = i % kIslands;
  Bridged found;
  double best = 0.0;
  for (int cycle = 0; cycle < 6; ++cycle) {
    const Proposal components(Axes(2), sample, false, {}, executor);
    found = bridge_sample({Axes(2), ridge, 1.0, executor}, components, sample,
                          {1000, 16, 8000}, rng);
    sample = found.population.sample(1.0, n, rng);
    best = std::max(best, found.efficiency);
  }
  const Population& all = found.population;
  const double log_mass = log_sum_exp(all.log_weights(1.0));
  check("a population's weights sum to the integral",
        std::abs(log_mass) < 4.0 * std::sqrt(all.mass_variance(1.0)) + 0.003);
  double picked = 0.0;
  const Vector chances = normalised(all.log_weights(0.3));
  for (int k = 0; k < 200; ++k)
    picked +=
        std::exp(log_sum_exp(all.pick(chances, 50, rng).log_weights(1.0))) /
        200;
  check_near("picks keep the integral", {picked}, {std::exp(log_mass)}, 0.01);

  // Components over a sixth of the ridge see that much, and the chains the
  // rest.
  Sample left = sample;
  for (int i = 0; i < left.u.rows(); ++i)
    left.weights[i] *= left.u(i, 0) < -1.0 ? 1.0 : 1e-12;
  const Population bridged =
      bridge_sample({Axes(2), ridge, 1.0, executor},
                    Proposal(Axes(2), left, false, {}, executor), sample,
                    {2000, 16, 8000}, rng)
          .population;
  check("chains make up for what the components miss",
        std::abs(log_sum_exp(bridged.log_weights(1.0))) < 0.2);
  check("one component bends with the ridge", best > 0.9);
}

}  // namespace radisr::test
