#include "output_emulator.h"

#include "../numerics/random.h"

namespace radisr::calibrate {

namespace {

constexpr int kMostScores = 48;
// What the scores may leave out, in noise levels.
constexpr double kLeftOut = 0.005;
// Tuning costs the cube of its nodes, and the smaller scores hardly move it.
constexpr int kMostTuned = 350;
constexpr int kTunedScores = 12;
// An output stays this share of its shift inside its range.
constexpr double kInside = 0.01;

Matrix orthonormal(Matrix a) {
  for (int j = 0; j < a.cols(); ++j) {
    Vector own = a.column(j);
    const double before = norm(own);
    const Matrix earlier = columns(a, 0, j);
    for (int pass = 0; pass < 2; ++pass) {
      own = add_scaled(own, -1.0, multiply(earlier, multiply(own, earlier)));
    }
    own = scaled(own, norm(own) > 1e-13 * before ? 1.0 / norm(own) : 0.0);
    std::copy(own.begin(), own.end(), a.col(j));
  }
  return a;
}

// The leading directions of the columns, by a random sketch of their range.
Matrix principal_directions(const Matrix& a) {
  const int width = std::min({a.rows(), a.cols(), kMostScores + 8});
  Matrix basis = Matrix::identity(width);
  if (width < a.rows()) {
    Rng rng(1);
    Matrix mixing(a.cols(), width);
    for (double& value : mixing.data()) value = rng.normal();
    basis = orthonormal(multiply(a, mixing));
  }
  const Matrix scores = multiply(basis.transposed(), a);
  const Spectrum parts = symmetric_eigen(multiply_transposed(scores, scores));
  Indices kept;
  double left = 0.0;
  for (int k = 0; k < width; ++k) {
    left += std::max(parts.values[k], 0.0);
    if ((left > square(kLeftOut) && width - k <= kMostScores) ||
        k == width - 1) {
      kept.insert(kept.begin(), k);
    }
  }
  return multiply(basis, select_columns(parts.vectors, kept));
}

}  // namespace

Matrix Link::to(Matrix outputs) const {
  for (int j = 0; j < outputs.cols() && curved; ++j) {
    for (int i = 0; i < outputs.rows(); ++i) {
      double& f = outputs(i, j);
      if (shift[i] == 0.0) continue;
      if (range == Noise::Range::kUnit) {
        f = std::clamp(f, 0.0, 1.0);
        f = std::log((f + shift[i]) / (1.0 - f + shift[i]));
      } else {
        f = std::asinh(f / shift[i]);
      }
    }
  }
  return outputs;
}

Matrix Link::from(Matrix values) const {
  constexpr double kMost = 600.0;
  const bool unit = range == Noise::Range::kUnit;
  if (!curved && range == Noise::Range::kReal) return values;
  Vector powers(values.rows());
  for (int j = 0; j < values.cols(); ++j) {
    double* f = values.col(j);
    if (curved) {
      for (int i = 0; i < values.rows(); ++i) {
        powers[i] = std::clamp(f[i], -kMost, kMost);
      }
      exp_in_place(powers.data(), values.rows());
    }
    for (int i = 0; i < values.rows(); ++i) {
      const double s = shift[i];
      if (s == 0.0 || std::isnan(f[i])) continue;
      if (curved) {
        f[i] = unit ? (1.0 + 2.0 * s) * powers[i] / (1.0 + powers[i]) - s
                    : 0.5 * s * (powers[i] - 1.0 / powers[i]);
      }
      if (range != Noise::Range::kReal) f[i] = std::max(f[i], kInside * s);
      if (unit) f[i] = std::min(f[i], 1.0 - kInside * s);
    }
  }
  return values;
}

double Link::slope(int i, double output) const {
  const double s = shift[i];
  if (!curved || s == 0.0) return 1.0;
  if (range != Noise::Range::kUnit) return std::hypot(output, s);
  const double p = std::clamp(output, 0.0, 1.0);
  return (p + s) * (1.0 - p + s) / (1.0 + 2.0 * s);
}

Vector output_spreads(const Matrix& outputs) {
  const int n = outputs.cols();
  Vector out(outputs.rows());
  for (int i = 0; i < outputs.rows(); ++i) {
    const Vector own = outputs.row(i);
    const double spread = norm(add_scaled(own, -sum(own) / n, Vector(n, 1.0)));
    out[i] = spread > 0.0 && spread < kInf ? spread / std::sqrt(n) : 1.0;
  }
  return out;
}

OutputEmulator::OutputEmulator(const Nodes& nodes, Link link, Vector weights)
    : link_(std::move(link)),
      centre_(link_.to(one_column(nodes.outputs.column(nodes.best))).data()),
      weights_(std::move(weights)) {
  const int n = nodes.u.rows();
  // An output that some run lacks is not emulated.
  for (int j = 0; j < n; ++j) {
    for (int i = 0; i < length(centre_); ++i) {
      if (!std::isfinite(nodes.outputs(i, j))) centre_[i] = kNaN;
    }
  }
  Matrix firm = changes(nodes.outputs);
  for (int j = 0; j < n; ++j) {
    const double slack = nodes.softness[j] * norm(firm.column(j));
    scale_column(firm, j, 1.0 / ((1.0 + 10.0 * slack) * std::sqrt(n)));
  }
  Vector sizes = weights_;
  for (double& size : sizes) size = 1.0 / size;
  loadings_ = scale_rows(principal_directions(firm), sizes);
}

OutputEmulator::OutputEmulator(const Nodes& nodes, Link link,
                               const Vector& weights, const Tuning& tuning,
                               int steps, const Executor& executor)
    : OutputEmulator(nodes, std::move(link), weights) {
  const Training data = training(nodes);
  Training some =
      data.select(sequence(0, std::min(nodes.u.rows(), kMostTuned)));
  some.y = columns(some.y, 0, std::min(some.y.cols(), kTunedScores));
  process_ =
      Process(data, steps > 0 ? tune(some, tuning, steps, executor) : tuning);
}

OutputEmulator::OutputEmulator(const Nodes& nodes, Link link,
                               const Vector& weights, const Axes& axes,
                               double unit, int n_runs, Rng& rng)
    : OutputEmulator(nodes, std::move(link), weights) {
  networks_.emplace_back(training(nodes), axes, unit, n_runs, rng);
}

void OutputEmulator::train(const Training& data, double unit, int steps, int n,
                           Rng& rng, const Executor& executor) {
  while (length(networks_) < n) {
    networks_.emplace_back(data, axes(), unit, data.u.rows(), rng);
  }
  const std::uint64_t seed = rng.bits();
  executor.run(n, [&](int k) {
    Rng own(seed, k);
    networks_[k].train(data, unit, steps, own, executor);
  });
}

Matrix OutputEmulator::scores(const Matrix& u, Vector* spread) const {
  if (spread != nullptr) spread->assign(u.rows(), 0.0);
  if (!has_network()) return process_.predict(u);
  Matrix mean = networks_[0].predict(u);
  for (int k = 1; k < length(networks_); ++k) {
    Matrix gap = networks_[k].predict(u);
    gap.data() = add_scaled(std::move(gap.data()), -1.0, mean.data());
    mean.data() = add_scaled(std::move(mean.data()), 1.0 / (k + 1), gap.data());
    if (spread == nullptr) continue;
    *spread =
        add_scaled(std::move(*spread), k / (k + 1.0) / (length(networks_) - 1),
                   row_squares(gap));
  }
  return mean;
}

Training OutputEmulator::training(const Nodes& nodes) const {
  Training out{nodes.u, scores_of(nodes.outputs), nodes.softness};
  const Vector far = row_squares(out.y);
  for (int i = 0; i < length(far); ++i) out.slack[i] *= std::sqrt(far[i]);
  return out;
}

Matrix OutputEmulator::changes(const Matrix& outputs) const {
  constexpr double kMost = 1e30;
  Matrix out = link_.to(outputs);
  for (int j = 0; j < out.cols(); ++j) {
    for (int i = 0; i < out.rows(); ++i) {
      const double change = (out(i, j) - centre_[i]) * weights_[i];
      out(i, j) = std::isnan(change) ? 0.0 : std::clamp(change, -kMost, kMost);
    }
  }
  return out;
}

Matrix OutputEmulator::outputs_of(const Matrix& scores) const {
  Matrix out(length(centre_), scores.rows());
  for (int j = 0; j < out.cols(); ++j) {
    std::copy(centre_.begin(), centre_.end(), out.col(j));
  }
  gemm(out.rows(), out.cols(), loadings_.cols(), 1.0, loadings_.col(0),
       loadings_.rows(), {scores.col(0), scores.rows(), 1}, out.col(0),
       out.rows());
  return link_.from(std::move(out));
}

Matrix OutputEmulator::scores_of(const Matrix& outputs) const {
  return multiply(scale_rows(loadings_, weights_).transposed(),
                  changes(outputs))
      .transposed();
}

Matrix OutputEmulator::left_out(const Nodes& nodes) const {
  Matrix own = scores_of(nodes.outputs);
  own.data() = add_scaled(own.data(), -1.0, process_.left_out_errors().data());
  return outputs_of(own);
}

double typical_error(const Matrix& outputs, const Matrix& guesses) {
  Vector errors;
  for (int k = 0; k < outputs.cols(); ++k) {
    double total = 0.0;
    int count = 0;
    for (int i = 0; i < outputs.rows(); ++i) {
      const double gap = guesses(i, k) - outputs(i, k);
      if (std::isnan(gap)) continue;
      total += square(gap);
      ++count;
    }
    errors.push_back(std::sqrt(total / std::max(count, 1)));
  }
  return quantile(errors, 0.5);
}

OutputEmulator emulate_outputs(const Matrix& u, const Matrix& outputs,
                               const Tuning& tuning, int steps,
                               const Executor& executor) {
  // An output counts as if its noise were this share of its spread.
  constexpr double kNoise = 0.01;
  const Nodes nodes{u, outputs, Vector(u.rows()), 0};
  const Vector spreads = output_spreads(outputs);
  Link link{Noise::Range::kPositive, true, Vector(outputs.rows())};
  for (int i = 0; i < outputs.rows(); ++i) {
    const Vector own = outputs.row(i);
    if (std::all_of(own.begin(), own.end(), [](double f) { return f > 0.0; })) {
      link.shift[i] = quantile(own, 0.0);
    }
  }
  OutputEmulator best;
  double least = kInf;
  for (const bool curved : {false, true}) {
    if (curved && max_of(link.shift) == 0.0) break;
    link.curved = curved;
    Vector weights = output_spreads(link.to(outputs));
    for (double& weight : weights) weight = 1.0 / (kNoise * weight);
    OutputEmulator own(nodes, link, weights, tuning, steps, executor);
    const Matrix guesses = own.left_out(nodes);
    double error = 0.0;
    for (int j = 0; j < outputs.cols(); ++j) {
      for (int i = 0; i < outputs.rows(); ++i) {
        const double gap = std::abs(guesses(i, j) - outputs(i, j)) / spreads[i];
        error += std::isnan(gap) ? 0.0 : gap;
      }
    }
    if (curved && error >= least) break;
    least = error;
    best = std::move(own);
  }
  return best;
}

}  // namespace radisr::calibrate
