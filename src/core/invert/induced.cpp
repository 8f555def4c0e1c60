#include "induced.h"

#include <cmath>

#include "../numerics/linalg.h"

namespace radisr::invert {

// Format 1 has only the first four fields.
Observation::Observation(const Record& record)
    : target(record["target"].vector()),
      rest(record["rest"].number()),
      constant(record["constant"].number()),
      n_bands(record["n_bands"].integer()) {
  if (!record.has("sd")) return;
  sd = record["sd"].vector();
  relative = record["relative"].vector();
  offset = record["offset"].vector();
  covariates = record["covariates"].vector();
  if (!record.has("any_noise")) return;
  any_noise.emplace(record["any_noise"]["link"], record["any_noise"]["noise"]);
}

Record Observation::save() const {
  Record out;
  if (any_noise) out.set("any_noise", any_noise->source());
  return out.set("target", target)
      .set("rest", rest)
      .set("constant", constant)
      .set("n_bands", n_bands)
      .set("sd", sd)
      .set("relative", relative)
      .set("offset", offset)
      .set("covariates", covariates);
}

// Formats 1 and 2 have no `unknowns`.
Tables::Tables(const Record& record)
    : bounded(record["bounded"].indices()),
      log_prior(record["log_prior"].matrix()),
      centre(record["centre"].vector()),
      coupling(record["coupling"].matrix()),
      log_sigma(record["log_sigma"].vector()),
      unknowns(record.has("unknowns") ? record["unknowns"].matrix()
                                      : Matrix()) {}

Record Tables::save() const {
  return Record()
      .set("bounded", bounded)
      .set("log_prior", log_prior)
      .set("centre", centre)
      .set("coupling", coupling)
      .set("log_sigma", log_sigma)
      .set("unknowns", unknowns);
}

// The parabola through the three nearest entries.
double Tables::look_up(const double* column, int axis, double x) const {
  const int n = log_prior.rows();
  const double t =
      n * (bounded[axis] != 0 ? x : 0.5 + 0.5 * std::asinh(x) / kReach);
  if (std::isnan(t)) return kNaN;
  const int middle = static_cast<int>(std::clamp(t, 1.0, n - 2.0));
  const double* at = column + middle;
  if (at[-1] == at[0] && at[0] == at[1]) return at[0];
  const double h = std::clamp(t - 0.5 - middle, -1.5, 1.5);
  const double value =
      at[0] + 0.5 * h * (at[1] - at[-1] + h * (at[1] - 2.0 * at[0] + at[-1]));
  return std::isfinite(value) ? value : at[0];
}

Vector Tables::prior_at(const Matrix& x) const {
  Vector total(x.rows());
  for (int j = 0; j < size(); ++j) {
    for (int i = 0; i < x.rows(); ++i)
      total[i] += look_up(log_prior.col(j), j, x(i, j));
    for (int k = 0; k < j; ++k) {
      if (coupling(k, j) == 0.0) continue;
      for (int i = 0; i < x.rows(); ++i) {
        total[i] +=
            coupling(k, j) * (x(i, k) - centre[k]) * (x(i, j) - centre[j]);
      }
    }
  }
  return total;
}

double Tables::level_at(double x) const {
  if (!has_level()) return 1.0;
  return std::exp(
      std::clamp(look_up(log_sigma.data(), size() - 1, x), -300.0, 300.0));
}

Matrix Tables::unknowns_at(const Matrix& x) const {
  Matrix out(x.rows(), unknowns.cols());
  for (int k = 0; k < out.cols(); ++k) {
    const int axis = n_parameters() + k;
    for (int i = 0; i < x.rows(); ++i)
      out(i, k) = look_up(unknowns.col(k), axis, x(i, axis));
  }
  return out;
}

Matrix Posterior::inputs(const Matrix& x) const {
  const int d = tables.n_parameters();
  Vector data(x.col(0), x.col(d));
  for (const double value : observation.covariates)
    data.insert(data.end(), x.rows(), value);
  return {x.rows(), d + length(observation.covariates), std::move(data)};
}

Matrix Posterior::channels(Matrix scores) const {
  return map.empty() ? std::move(scores) : multiply_transposed(scores, map);
}

Matrix Posterior::outputs(const Matrix& x) const {
  const Matrix all = channels(scores(x));
  return observation.any_noise
             ? observation.any_noise->outputs(all, sequence(0, all.cols()))
             : Matrix();
}

Comparison Posterior::compare(const Matrix& x, Matrix scores) const {
  constexpr double kLeastSd =
      1e-100;  // Relative noise vanishes with the output.
  const Observation& y = observation;
  const int n = x.rows();
  Comparison out{channels(std::move(scores)), Vector(n), Vector(n, y.constant)};
  if (y.any_noise) {
    out.log_likelihood =
        y.any_noise->log_likelihood(out.residuals, x, tables.unknowns_at(x));
    for (int j = 0; j < length(y.target); ++j) {
      if (std::isnan(y.target[j])) std::fill_n(out.residuals.col(j), n, 0.0);
    }
    return out;
  }
  Vector level(n);
  for (int i = 0; i < n; ++i) {
    level[i] = tables.level_at(x(i, x.cols() - 1));
    out.squares[i] = y.rest / square(level[i]);
    if (y.sd.empty() && tables.has_level())
      out.log_likelihood[i] -= y.n_bands * std::log(level[i]);
  }
  Vector sd = level;
  for (int j = 0; j < length(y.target); ++j) {
    double* t = out.residuals.col(j);
    if (std::isnan(y.target[j])) {
      std::fill_n(t, n, 0.0);
      continue;
    }
    for (int i = 0; i < n && !y.sd.empty(); ++i) {
      sd[i] = y.sd[j] * level[i] +
              y.relative[j] * std::abs(t[i] + y.offset[j]) + kLeastSd;
    }
    for (int i = 0; i < n; ++i) {
      t[i] = (t[i] - y.target[j]) / sd[i];
      out.squares[i] += t[i] * t[i];
    }
    if (y.sd.empty()) continue;
    log_in_place(sd.data(), n);
    for (int i = 0; i < n; ++i) out.log_likelihood[i] -= sd[i];
  }
  out.log_likelihood =
      add_scaled(std::move(out.log_likelihood), -0.5, out.squares);
  return out;
}

Vector Posterior::log_density(const Matrix& x) const {
  constexpr int kBlock = 256;  // Residuals of thousands of bands stay small.
  Vector out = tables.prior_at(x);
  for (int begin = 0; begin < x.rows(); begin += kBlock) {
    const Matrix block = x.slice(begin, std::min(begin + kBlock, x.rows()));
    const Matrix seen = inputs(block);
    Vector part = compare(block, forward.predict(seen)).log_likelihood;
    forward.allow_for_failure(seen, part);
    for (int i = 0; i < block.rows(); ++i) {
      const double value = out[begin + i] + part[i];
      out[begin + i] = std::isnan(value) ? -kInf : value;
    }
  }
  return out;
}

// Format 1 has no map: its forward model gives the channels themselves.
Induced::Induced(const Record& record)
    : forward_(record["forward"]),
      map_(record.has("map") ? record["map"].matrix() : Matrix()),
      observation_(record["observation"]),
      tables_(from_record<Tables>(record["tables"])) {}

Record Induced::record_of(const Posterior& posterior) {
  return Record()
      .set("kind", "induced")
      .set("forward", posterior.forward.save())
      .set("map", posterior.map)
      .set("observation", posterior.observation.save())
      .set("tables", to_record(posterior.tables));
}

Record Induced::save() const {
  return record_of({forward_, map_, observation_, tables_});
}

Vector Induced::predict(const Matrix& x, const Executor& executor) const {
  const Posterior posterior{forward_, map_, observation_, tables_};
  Vector out(x.rows());
  executor.for_blocks(x.rows(), 256, [&](int begin, int end) {
    const Vector part = posterior.log_density(x.slice(begin, end));
    std::copy(part.begin(), part.end(), out.begin() + begin);
  });
  return out;
}

}  // namespace radisr::invert
