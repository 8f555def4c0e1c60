// The parts of the engine for outputs, each against a closed form.
#include "../../src/core/calibrate/chains.h"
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

// A thin bent ridge, whose integral is 1, from a patchwork that ignores its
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
  Stirred found;
  for (int cycle = 0; cycle < 6; ++cycle) {
    const Patchwork patches(Axes(2), sample, false, executor);
    found = stir({Axes(2), ridge, 1.0, executor}, patches, sample,
                 {1000, 16, 8000, 0.03}, rng);
    sample = found.population.sample(1.0, n, rng);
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

  // Patches over a sixth of the ridge see that much, and the chains the rest.
  Sample left = sample;
  for (int i = 0; i < left.u.rows(); ++i)
    left.weights[i] *= left.u(i, 0) < -1.0 ? 1.0 : 1e-12;
  const Population bridged = stir({Axes(2), ridge, 1.0, executor},
                                  Patchwork(Axes(2), left, false, executor),
                                  sample, {2000, 16, 8000, 0.2}, rng)
                                 .population;
  check("chains make up for what the patches miss",
        std::abs(log_sum_exp(bridged.log_weights(1.0))) < 0.2);
  check("one patch bends with the ridge", found.efficiency > 0.6);
}

}  // namespace radisr::test
