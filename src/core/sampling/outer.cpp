#include "outer.h"

#include "../numerics/weights.h"

namespace radisr {

namespace {

double relative(double log_value, double log_unit) {
  return std::exp(std::min(log_value - log_unit, 300.0));
}

// A batch, in units of a rough Z.
struct Scaled {
  const Batch* batch;
  Vector weights;
  Vector emulated;
  double mass;
  double later_residual;
  double later_weight;

  Scaled(const Batch& b, double log_unit)
      : batch(&b),
        mass(relative(b.log_mass, log_unit)),
        later_residual(relative(b.later_residual, 2.0 * log_unit)),
        later_weight(relative(b.later_weight, 2.0 * log_unit)) {
    for (int i = 0; i < b.size(); ++i) {
      weights.push_back(relative(b.values[i] - b.log_density[i], log_unit));
      emulated.push_back(
          relative(b.log_emulated[i] - b.log_density[i], log_unit));
    }
  }

  int size() const { return length(weights); }
  Vector residuals(double b) const { return add_scaled(weights, -b, emulated); }
  double inner_variance() const { return batch->mass_variance; }
};

// The shares of the batches, and their variances for one draw. None is taken to
// beat the median of the latest few, since it may only have been lucky.
struct Precision {
  Vector shares;
  Vector variances;
};

template <typename Own, typename Later>
Precision precision(const std::vector<Scaled>& batches, double inner_part,
                    Own own, Later later) {
  Precision out;
  for (const Scaled& s : batches) {
    out.variances.push_back((own(s) + later(s)) /
                            (s.size() + s.batch->n_later));
  }
  Vector recent(out.variances.end() - std::min(length(batches), 5),
                out.variances.end());
  std::sort(recent.begin(), recent.end());
  for (int t = 0; t < length(batches); ++t) {
    out.variances[t] = std::max(out.variances[t], recent[recent.size() / 2]);
    out.shares.push_back(
        1.0 / (out.variances[t] / batches[t].size() + inner_part + 1e-300));
  }
  out.shares = scaled(out.shares, 1.0 / sum(out.shares));
  return out;
}

// The regression of the weights on the emulator's weights. It is near 1 for a
// good emulator, and turns the control variate off for a useless one.
double slope(const std::vector<Scaled>& batches, const Vector& shares) {
  double both = 0.0;
  double own = 0.0;
  for (int t = 0; t < length(batches); ++t) {
    const Scaled& s = batches[t];
    const double mean = sum(s.emulated) / s.size();
    for (int i = 0; i < s.size(); ++i) {
      const double centred =
          square(shares[t] / s.size()) * (s.emulated[i] - mean);
      both += centred * s.weights[i];
      own += centred * s.emulated[i];
    }
  }
  return own > 0.0 ? std::clamp(both / own, 0.0, 1.0) : 0.0;
}

double squares_about_mean(const Vector& v) {
  if (length(v) < 2) return dot(v, v);
  const double mean = sum(v) / length(v);
  double total = 0.0;
  for (const double value : v) total += square(value - mean);
  return total * length(v) / (length(v) - 1.0);
}

// At an edge of the support, the error comes from the few draws that fall on
// the wrong side of the emulator's fence, and a lucky run sees none. So one
// more such draw is allowed for. This is its relative variance.
double unseen_edge_variance(const std::vector<Scaled>& batches,
                            const Vector& shares, double z) {
  bool at_edge = false;
  double variance = 0.0;
  for (int t = 0; t < length(batches); ++t) {
    const Scaled& s = batches[t];
    variance += shares[t] * square(shares[t] / s.size()) *
                dot(s.weights, s.weights) / s.size();
    for (int i = 0; i < s.size(); ++i) {
      const bool sheer = s.batch->values[i] < s.batch->log_emulated[i] - 1e5;
      at_edge = at_edge || (sheer && s.emulated[i] > 1e-3 * z);
    }
  }
  return at_edge ? variance / square(z) : 0.0;
}

// The draws get shares of their own, since they have no control variate.
void weigh_draws(const std::vector<Scaled>& batches, double z, Estimate& out) {
  const Vector shares =
      precision(
          batches, 0.0,
          [&](const Scaled& s) {
            return std::max(dot(s.weights, s.weights), s.size() * square(z)) +
                   square(s.size() *
                          std::max(0.5 * z - sum(s.weights) / s.size(), 0.0));
          },
          [](const Scaled& s) { return s.later_weight; })
          .shares;
  double fullest = 0.0;
  for (int t = 0; t < length(batches); ++t) {
    fullest = std::max(fullest, shares[t] / batches[t].size());
  }
  for (int t = 0; t < length(batches); ++t) {
    const Batch& batch = *batches[t].batch;
    const double each = shares[t] / batch.size();
    if (each < 0.02 * fullest) continue;
    for (int i = 0; i < batch.size(); ++i) {
      out.draws.push_back(batch.first + i);
      out.log_weights.push_back(batch.values[i] - batch.log_density[i] +
                                std::log(each));
    }
  }
  const double shift = out.log_z - log_mean_exp(out.log_weights);
  for (double& value : out.log_weights)
    value += std::isfinite(shift) ? shift : 0.0;
  out.ess = effective_size(out.log_weights);
  out.pareto_k = pareto_k(out.log_weights);
}

}  // namespace

Batch batch_of(const InnerSample& inner, int first,
               const Vector& log_jacobian) {
  Batch batch;
  batch.first = first;
  batch.log_density = add_scaled(inner.log_density, 1.0, log_jacobian);
  batch.log_emulated = add_scaled(
      select(inner.emulation.log_emulated, inner.picked), 1.0, log_jacobian);
  batch.log_mass = inner.log_mass;
  batch.mass_variance = inner.mass_variance;
  batch.capped = inner.capped;
  batch.proposal = inner.proposal;
  return batch;
}

void Batch::judge_on(const Batch& later, const Matrix& x,
                     const Executor& executor) {
  const Emulation e =
      Atlas(proposal.regions).evaluate(proposal.warp.forward(x), executor);
  const Vector jacobian = proposal.warp.log_jacobian(x);
  const Vector own_density = proposal.log_density(e);
  for (int i = 0; i < later.size(); ++i) {
    const double both = own_density[i] + jacobian[i] + later.log_density[i];
    later_residual = log_add(
        later_residual,
        2.0 * log_gap(later.values[i], e.log_emulated[i] + jacobian[i]) - both);
    later_weight = log_add(later_weight, 2.0 * later.values[i] - both);
  }
  n_later += later.size();
}

Estimate estimate(const std::vector<Batch>& all) {
  Estimate out;
  double log_unit = -kInf;
  for (const Batch& batch : all) {
    if (!batch.in_use()) continue;
    log_unit = std::max(log_unit, log_mean_exp(add_scaled(batch.values, -1.0,
                                                          batch.log_density)));
  }
  if (log_unit == -kInf) return out;
  std::vector<Scaled> batches;
  for (const Batch& batch : all) {
    if (batch.in_use()) batches.emplace_back(batch, log_unit);
  }

  Vector means;
  for (const Scaled& s : batches) means.push_back(sum(s.weights) / s.size());
  std::sort(means.begin(), means.end());
  const double typical = means[means.size() / 2];
  const Scaled& last = batches.back();
  const Precision p = precision(
      batches, last.inner_variance() * square(std::min(last.mass, 1.0)),
      [&](const Scaled& s) {
        // The residuals of an emulator that has lost the mass must make it up.
        const Vector r = s.residuals(1.0);
        const double lost =
            std::max(0.7 * typical - s.mass - sum(r) / s.size(), 0.0);
        return dot(r, r) + square(s.size() * lost);
      },
      [](const Scaled& s) { return s.later_residual; });

  // Sums over the earlier and the later half, by share.
  struct Half {
    double share = 0.0;
    double z = 0.0;
    double variance = 0.0;
  };
  std::array<Half, 2> halves;
  double judged = 0.0;
  double worst = 0.0;
  const auto add_up = [&](double b) {
    halves = {};
    judged = worst = 0.0;
    for (int t = 0; t < length(batches); ++t) {
      const Scaled& s = batches[t];
      const double share = p.shares[t];
      const Vector r = s.residuals(b);
      const double z = b * s.mass + sum(r) / s.size();
      const double inner = s.inner_variance() * square(std::min(s.mass, 1.0));
      Half& half = halves[halves[0].share + 0.5 * share < 0.5 ? 0 : 1];
      half.share += share;
      half.z += share * z;
      half.variance +=
          square(share) * (squares_about_mean(r) / square(s.size()) + inner);
      judged += square(share) * (p.variances[t] / s.size() + inner);
      for (const double value : r)
        worst = std::max(worst, std::abs(value) * share / s.size());
    }
    return halves[0].z + halves[1].z;
  };
  const double plain = add_up(0.0);
  double z = add_up(slope(batches, p.shares));
  if (!(z > 0.5 * plain && z < 2.0 * plain)) z = add_up(0.0);
  if (!(z > 0.0)) return out;

  const double own = halves[0].variance + halves[1].variance;
  out.log_z = log_unit + std::log(z);
  out.log_z_se = std::sqrt(std::max(own, std::min(judged, 2.0 * own))) / z;
  out.log_z_se = std::sqrt(square(out.log_z_se) +
                           unseen_edge_variance(batches, p.shares, z));
  out.worst_pull = worst / z;
  if (halves[0].share > 0.0 && halves[1].share > 0.0) {
    out.drift =
        (halves[1].z / halves[1].share - halves[0].z / halves[0].share) / z;
    out.drift_se = std::sqrt(halves[0].variance / square(halves[0].share) +
                             halves[1].variance / square(halves[1].share)) /
                   z;
  }
  weigh_draws(batches, z, out);
  return out;
}

}  // namespace radisr
