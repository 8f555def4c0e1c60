// The parts on which an unbiased Z rests: each move of a chart, the chances of
// a pick, and the estimate.
#include <cmath>

#include "../../src/core/emulators/emulator_network.h"
#include "../../src/core/sampling/estimate.h"
#include "../../src/core/sampling/inner.h"
#include "check.h"

namespace radisr::test {

namespace {

using sampling::Move;

// log |dv / dx| at one point, by differences.
template <typename Map>
double log_jacobian_at(const Map& forward, const Matrix& point) {
  constexpr double kStep = 1e-6;
  const int d = point.cols();
  Matrix slopes(d, d);
  for (int j = 0; j < d; ++j) {
    Matrix pair = point.select({0, 0});
    pair(0, j) += kStep;
    pair(1, j) -= kStep;
    pair = forward(pair);
    slopes.set_row(
        j, scaled(add_scaled(pair.row(0), -1.0, pair.row(1)), 0.5 / kStep));
  }
  return log_determinant(safe_root(multiply_transposed(slopes, slopes)));
}

double log_normal(double x, double sd) {
  return -0.5 * square(x / sd) - std::log(sd * std::sqrt(2.0 * kPi));
}

// Draws from a normal of this width. The density is e^5 times a standard
// normal, and its emulator is a little too wide and too heavy.
sampling::Draws normal_draws(int n, double width, Rng& rng) {
  sampling::Draws batch;
  batch.log_mass = 5.02;
  for (int i = 0; i < n; ++i) {
    const double x = width * rng.normal();
    batch.log_density.push_back(log_normal(x, width));
    batch.log_emulated.push_back(batch.log_mass + log_normal(x, 1.05));
    batch.values.push_back(5.0 + log_normal(x, 1.0));
  }
  return batch;
}

}  // namespace

void test_moves() {
  const std::vector<Move> moves = {
      {Move::kLog, 0, {}, {0.2}, {-1.0, 1.0}},
      {Move::kExp, 1, {}, {-0.4}, {-1.0, 1.0}},
      {Move::kAxisTails, 2, {}, {1.5, 0.6}, {1.0}},
      {Move::kAxisShear, 0, {1}, {0.7}, {1.5}},
      {Move::kShear, 2, {0, 1}, {-0.5}, {1.5, 2.0}},
      {Move::kScale, 1, {0}, {0.6}, {1.5}},
      {Move::kScale, Move::kAllAxes, {2}, {-0.3}, {1.5}},
      {Move::kTails, 0, {}, {0.4, 1.3}, {0.5}}};
  Rng rng(4);
  const Matrix x = normals(50, 3, rng);
  std::vector<bool> tested(Move::kKinds);
  for (const Move& move : moves) {
    const std::string name = "move " + std::to_string(move.kind);
    tested[move.kind] = true;
    Matrix v = x;
    Vector found(x.rows());
    move.forward(v, found);
    check(name + " moves", v.data() != x.data());
    const auto forward = [&](Matrix at) {
      Vector unused(at.rows());
      move.forward(at, unused);
      return at;
    };
    Vector expected(x.rows());
    for (int i = 0; i < x.rows(); ++i)
      expected[i] = log_jacobian_at(forward, x.slice(i, i + 1));
    check_near(name + ": Jacobian", found, expected, 1e-7);
    move.back(v);
    check_near(name + ": inverse", v.data(), x.data(), 1e-10);
  }
  check("every kind of move", tested == std::vector<bool>(Move::kKinds, true));
}

// A whole chart: a move on each side of the whitening, and a traced ridge.
void test_chart() {
  const sampling::Domain domain{Indices(3), Indices(3), Vector(3),
                                Vector(3, 1.0), Indices(3)};
  Matrix root = Matrix::diagonal({2.0, 0.5, 1.0});
  root(1, 0) = 0.7;
  sampling::Chart chart = sampling::Chart::of({{1.0, -1.0, 0.5}, root}, domain);
  chart.moves = {{Move::kAxisTails, 2, {}, {1.5, 0.6}, {1.0}},
                 {Move::kShear, 2, {0, 1}, {-0.5}, {kInf, kInf}}};
  for (int k = -6; k <= 6; ++k) {
    chart.ridge.add({1.0 * k, 0.1 * k * k, -0.2 * k},
                    Matrix::diagonal({std::exp(0.1 * k), 2.0}));
  }
  Rng rng(8);
  const Matrix x = normals(50, 3, rng);
  Vector found;
  const Matrix v = chart.forward(x, found);
  const auto forward = [&](const Matrix& at) {
    Vector unused;
    return chart.forward(at, unused);
  };
  Vector expected;
  for (int i = 0; i < x.rows(); ++i)
    expected.push_back(log_jacobian_at(forward, x.slice(i, i + 1)));
  check_near("a chart's Jacobian", found, expected, 1e-6);
  check_near("a chart's inverse", chart.back(v).data(), x.data(), 1e-9);
}

// A thin bent sheet, from nodes of which few lie near it.
void test_network() {
  const auto sheet = [](const Matrix& x) {
    Vector out;
    for (int i = 0; i < x.rows(); ++i) {
      out.push_back(-0.5 * square((x(i, 2) - x(i, 0) * x(i, 1)) / 0.03));
    }
    return out;
  };
  Rng rng(9);
  const Matrix nodes = sobol(256, 3, rng);
  const auto network = make_network_emulator(Record());
  network->fit(nodes, sheet(nodes), Executor());
  Matrix on_it = sobol(64, 3, rng);
  for (int i = 0; i < on_it.rows(); ++i)
    on_it(i, 2) = on_it(i, 0) * on_it(i, 1);
  const Vector found = network->predict(on_it, Executor());
  check_near("a network's error on the sheet",
             {std::sqrt(dot(found, found) / length(found))}, {0.0}, 0.2);
  check("a saved one predicts the same",
        make_network_emulator(network->save())->predict(on_it, Executor()) ==
            found);
}

// A row is picked as often as its stated density says, though some rows are so
// heavy that they are certain.
void test_pick() {
  constexpr int kRows = 40;
  constexpr int kPicks = 8;
  constexpr int kRepeats = 10000;
  Rng rng(5);
  sampling::InnerSample inner;
  sampling::Emulation& e = inner.emulation;
  for (int i = 0; i < kRows; ++i) e.owner.push_back(i % 2);
  e.v = normals(kRows, 2, rng);
  e.log_jacobian = normals(kRows, 1, rng).data();
  e.log_aux = normals(kRows, 1, rng).data();
  e.log_emulated = scaled(normals(kRows, 1, rng).data(), 1.5);
  inner.proposal.log_sharp = -1.0;
  inner.proposal.log_flat = {-2.0, -3.0};
  inner.proposal.log_plain = -1.0;
  inner.log_count = std::log(2.0 * kRows);
  Vector counts(kRows);
  Vector chances(kRows);
  for (int repeat = 0; repeat < kRepeats; ++repeat) {
    const sampling::Picks picks = sampling::pick(inner, kPicks, rng);
    for (int k = 0; k < length(picks.rows); ++k) {
      const int i = picks.rows[k];
      ++counts[i];
      chances[i] =
          length(picks.rows) *
          std::exp(picks.log_density[k] - e.log_aux[i] - inner.log_count);
    }
  }
  check_near("some row is certain", {chances[which_max(chances)]}, {1.0},
             1e-12);
  for (int i = 0; i < kRows; ++i) {
    const double mean = kRepeats * chances[i];
    const double variance = std::max(mean * (1.0 - chances[i]), 0.0);
    check("a row's chance",
          counts[i] > 0.0 &&
              std::abs(counts[i] - mean) < 4.5 * std::sqrt(variance) + 0.5);
  }
}

void test_estimate() {
  constexpr int kRepeats = 400;
  Rng rng(6);
  Vector errors;
  double stated = 0.0;
  for (int repeat = 0; repeat < kRepeats; ++repeat) {
    const sampling::Estimate z = sampling::estimate(
        {normal_draws(300, 2.0, rng), normal_draws(600, 1.3, rng)}, {0.3, 0.7});
    errors.push_back(std::expm1(z.log_z - 5.0));
    stated += square(z.log_z_se) / kRepeats;
  }
  const double variance = dot(errors, errors) / kRepeats;
  check_near("Z is unbiased", {sum(errors) / kRepeats}, {0.0},
             4.0 * std::sqrt(variance / kRepeats));
  // It allows for one more draw than was seen, and so errs on the safe side.
  check_near("its standard error", {stated / variance}, {1.0}, 0.15);

  sampling::Draws exact = normal_draws(20, 2.0, rng);
  exact.log_emulated = exact.values;
  exact.log_mass = 5.0;
  const sampling::Estimate z = sampling::estimate({exact}, {1.0});
  check_near("a perfect emulator", {z.log_z, z.log_z_se}, {5.0, 0.0}, 1e-12);

  // A lucky draw of a poor batch moves the means no more than it moves log Z.
  sampling::Draws poor = normal_draws(20, 2.0, rng);
  poor.values[0] = 5.0 + poor.log_density[0] + std::log(100.0);
  const sampling::Estimate lucky =
      sampling::estimate({poor, normal_draws(300, 1.3, rng)}, {0.002, 0.998});
  const Vector weights = normalised(lucky.log_weights);
  check_near("log Z with a lucky draw", {lucky.log_z - 5.0}, {0.0}, 0.03);
  check("its weight", which_max(weights) == 0 && weights[0] < 15.0 / 320);
}

}  // namespace radisr::test
