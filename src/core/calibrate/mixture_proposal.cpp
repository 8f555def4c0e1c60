#include "mixture_proposal.h"

#include <map>

#include "../ablation.h"
#include "../kernels/simd.h"
#include "../numerics/weights.h"
#include "partition.h"

namespace radisr::calibrate {

namespace {

constexpr int kMostComponents = 20;
// The flow and the other components each keep this share.
constexpr double kLeastOfEach = 0.15;
// Enough to choose the axes, or a share.
constexpr int kFewPoints = 600;
// Of freedom, to which each dimension adds one: heavy tails cost more in many.
constexpr int kLeastDegrees = 8;

// Minus the log likelihood of normal densities for the parts of the points.
double normal_cost(const Axes& axes, const Matrix& u, const Vector& weights,
                   const std::vector<Indices>& parts) {
  const Matrix v = to_axes(axes, u);
  Vector log_jacobian;
  from_axes(axes, v, &log_jacobian);
  double cost = dot(weights, log_jacobian);
  for (const Indices& rows : parts) {
    const Vector own = select(weights, rows);
    if (length(rows) < least_points(u.cols()) || !(sum(own) > 0.0)) continue;
    cost += sum(own) * log_determinant(safe_root(
                           weighted_moments(v.select(rows), own).covariance));
  }
  return cost / sum(weights);
}

Axes most_normal_axes(Axes axes, const Matrix& u, const Vector& weights,
                      const Partition& clusters) {
  constexpr double kLeastGain = 0.01;
  if (!enabled("normal_axes")) return axes;
  const std::vector<Indices> parts = clusters.split(u);
  double least = normal_cost(axes, u, weights, parts);
  const auto offer = [&](const Axes& other) {
    const double cost = normal_cost(other, u, weights, parts);
    if (!(cost < least - kLeastGain)) return;
    least = cost;
    axes = other;
  };
  Axes other = axes;
  for (Axis& axis : other) axis.logged = false;
  offer(other);
  for (int j = 0; j < length(axes); ++j) {
    other = axes;
    other[j].logged = !other[j].logged;
    if (axes[j].has_log()) offer(other);
    other = axes;
    other[j].probit = true;
    if (axes[j].bounded) offer(other);
  }
  return axes;
}

}  // namespace

void Sample::join(const Sample& other, double share) {
  const int first = component.empty() ? 0
                                      : 1 + *std::max_element(component.begin(),
                                                              component.end());
  u.append(other.u);
  weights = scaled(weights, (1.0 - share) / (sum(weights) + 1e-300));
  append(weights, scaled(other.weights, share / (sum(other.weights) + 1e-300)));
  append(log_target, other.log_target);
  append(island, other.island);
  for (const int own : other.component) component.push_back(first + own);
}

Proposal::Proposal(const Axes& axes, const Sample& sample, bool splits,
                   Flow flow, const Executor& executor)
    : degrees_(kLeastDegrees + sample.u.cols()) {
  const Matrix& u = sample.u;
  const Vector& weights = sample.weights;
  const int d = u.cols();
  const Partition clusters(
      axes, u.select(thinned(sequence(0, u.rows()), 2 * kFewPoints)), 1.0);
  const Indices some = thinned(sequence(0, u.rows()), kFewPoints);
  axes_ = flow.empty() ? most_normal_axes(cut_at_gaps(axes, u), u.select(some),
                                          select(weights, some), clusters)
                       : flow.axes();
  // Sheets bend along what is wide in the plain axes.
  const Matrix v = to_axes(axes_, u);
  const Matrix plain =
      weighted_moments(to_axes(cut_at_gaps(axes, u), u), weights).covariance;
  const Matrix own = weighted_moments(v, weights).covariance;
  for (int j = 0; j < d; ++j) {
    scales_.push_back(std::sqrt((plain(j, j) + 1e-300) / (own(j, j) + 1e-300)));
  }

  // No component starts across a gap.
  std::map<std::pair<int, int>, Indices> parts;
  const std::vector<Indices> apart = clusters.split(u);
  for (int cluster = 0; cluster < length(apart); ++cluster) {
    for (const int i : apart[cluster])
      parts[{cluster, sample.component[i]}].push_back(i);
  }
  Matrix shares(v.rows(), static_cast<int>(parts.size()));
  int k = 0;
  for (const auto& part : parts) {
    for (const int i : part.second) shares(i, k) = 1.0;
    ++k;
  }
  fit_components(v, weights, shares, executor);
  if (splits && enabled("split_components"))
    fit_components(v, weights, split_shares(v, sample), executor);
  if (size() > clusters.size()) {
    log_density(v, &shares);
    fit_components(v, weights, shares, executor);
  }
  if (!flow.empty()) add_flow(std::move(flow), v, weights);
}

// One polynomial cannot follow a long, thin ridge to its ends.
Matrix Proposal::split_shares(const Matrix& v, const Sample& sample) const {
  constexpr int kSplits = 2;
  constexpr double kMostRatio = 3.0;
  Matrix shares;
  Vector log_jacobian;
  from_axes(axes_, v, &log_jacobian);
  const Vector ratios =
      add_scaled(add_scaled(sample.log_target, 1.0, log_jacobian), -1.0,
                 log_density(v, &shares));
  const double usual = quantile(ratios, 0.5);
  Vector shortfall = sample.weights;
  for (int i = 0; i < v.rows(); ++i) {
    shortfall[i] *=
        square(std::clamp(ratios[i] - usual, -kMostRatio, kMostRatio));
  }
  const Indices worst =
      head(order_decreasing(multiply(shortfall, shares)), kSplits);
  shares = side_by_side(shares, Matrix(v.rows(), length(worst)));
  for (int k = 0; k < length(worst); ++k) {
    const Vector along = components_[worst[k]].standardise(v).column(0);
    for (int i = 0; i < v.rows(); ++i) {
      if (along[i] > 0.0) std::swap(shares(i, worst[k]), shares(i, size() + k));
    }
  }
  return shares;
}

// Its share is found by expectation and maximisation, on some of the points.
void Proposal::add_flow(Flow flow, const Matrix& v, const Vector& weights) {
  const Indices rows = thinned(sequence(0, v.rows()), kFewPoints);
  const Matrix some = v.select(rows);
  const Vector w = select(weights, rows);
  Vector odds = add_scaled(log_density(some), -1.0, flow.log_density(some));
  for (double& own : odds) own = std::exp(own);
  double share = 0.5;
  for (int step = 0; step < 8; ++step) {
    double earned = 0.0;
    for (int i = 0; i < length(w); ++i)
      earned += w[i] * share / (share + (1.0 - share) * odds[i]);
    share = std::clamp(earned / sum(w), kLeastOfEach, 1.0 - kLeastOfEach);
  }
  flow_ = std::move(flow);
  weights_ = scaled(weights_, 1.0 - share);
  weights_.push_back(share);
}

void Proposal::fit_components(const Matrix& v, const Vector& weights,
                              const Matrix& shares, const Executor& executor) {
  constexpr double kLeastShare = 0.03;
  std::vector<Component> components(shares.cols());
  Vector masses(shares.cols());
  const Indices order = order_decreasing(multiply(weights, shares));
  executor.run(std::min(shares.cols(), kMostComponents), [&](int rank) {
    const int k = order[rank];
    const Indices rows = which(v.rows(), [&](int i) {
      return shares(i, k) > kLeastShare && weights[i] > 0.0;
    });
    Vector w = select(weights, rows);
    for (int i = 0; i < length(rows); ++i) w[i] *= shares(rows[i], k);
    if (rank > 0 && !(effective_count(w) > 0.6 * least_points(v.cols())))
      return;
    components[k] =
        Component(v.select(rows), w, scales_, enabled("bent_components"));
    // A light component gets more than its share, so that it can grow.
    masses[k] = std::pow(sum(w), 0.75);
  });
  const Indices kept =
      which(length(masses), [&](int k) { return masses[k] > 0; });
  components_ = select(components, kept);
  weights_ = scaled(select(masses, kept), 1.0 / sum(masses));
}

void Proposal::add(const Matrix& u, double share) {
  weights_ = scaled(weights_, 1.0 - share);
  weights_.insert(weights_.begin() + length(components_), share);
  components_.emplace_back(to_axes(axes_, u), Vector(u.rows(), 1.0), scales_,
                           false);
}

int Proposal::pick_component(double uniform) const {
  int k = 0;
  while ((uniform -= weights_[k]) > 0.0 && k + 1 < size()) ++k;
  return k;
}

Matrix Proposal::draw(int n, Rng& rng) const {
  const int d = length(axes_);
  const Matrix uniform = sobol(n, 1 + d, rng);
  std::vector<Indices> members(size());
  for (int i = 0; i < n; ++i)
    members[pick_component(uniform(i, 0))].push_back(i);
  Matrix out;
  for (int k = 0; k < size(); ++k) {
    if (is_flow(k)) {
      out.append(flow_.place(columns(uniform.select(members[k]), 1, 1 + d)));
      continue;
    }
    Matrix z(length(members[k]), d);
    for (int i = 0; i < z.rows(); ++i) {
      const double stretch =
          std::sqrt(0.5 * degrees_ / rng.gamma(0.5 * degrees_));
      for (int j = 0; j < d; ++j) {
        z(i, j) = stretch * normal_quantile(uniform(members[k][i], 1 + j));
      }
    }
    out.append(components_[k].place(z));
  }
  return out;
}

Vector Proposal::log_density(const Matrix& v, Matrix* shares) const {
  const int n = v.rows();
  const int d = v.cols();
  const double constant = log_gamma(0.5 * (degrees_ + d)) -
                          log_gamma(0.5 * degrees_) -
                          0.5 * d * std::log(degrees_ * kPi);
  Matrix terms(n, size());
  Vector top(n, -kInf);
  if (!flow_.empty()) {
    top = flow_.log_density(v);
    for (double& value : top) value += std::log(weights_.back());
    std::copy(top.begin(), top.end(), terms.col(size() - 1));
  }
  for (int k = 0; k < length(components_); ++k) {
    Vector own = row_squares(components_[k].standardise(v));
    for (double& value : own) value = std::min(1e300, 1.0 + value / degrees_);
    log_in_place(own.data(), n);
    const double level =
        constant + std::log(weights_[k]) - components_[k].log_volume();
    for (int i = 0; i < n; ++i) {
      terms(i, k) = level - 0.5 * (degrees_ + d) * own[i];
      top[i] = std::max(top[i], terms(i, k));
    }
  }
  for (int k = 0; k < size(); ++k) {
    for (int i = 0; i < n; ++i) terms(i, k) -= top[i];
  }
  exp_in_place(terms.col(0), n * size());
  Vector total = multiply(terms, Vector(size(), 1.0));
  for (int i = 0; i < n; ++i) {
    top[i] += std::log(total[i]);
    total[i] = 1.0 / total[i];
  }
  if (shares != nullptr) *shares = scale_rows(std::move(terms), total);
  return top;
}

Matrix Proposal::move(const Matrix& v, const Matrix& shares,
                      const Vector& steps, Rng& rng) const {
  std::vector<Indices> members(size());
  for (int i = 0; i < v.rows(); ++i) {
    double uniform = rng.uniform();
    int k = 0;
    while ((uniform -= shares(i, k)) > 0.0 && k + 1 < size()) ++k;
    members[steps[i] < 1.0 ? k : pick_component(rng.uniform())].push_back(i);
  }
  Matrix out(v.rows(), v.cols());
  for (int k = 0; k < size(); ++k) {
    const Indices& rows = members[k];
    const Matrix placed =
        is_flow(k)
            ? move_in_flow(v.select(rows), select(steps, rows), rng)
            : move_in_component(k, v.select(rows), select(steps, rows), rng);
    for (int j = 0; j < v.cols(); ++j) {
      for (int i = 0; i < length(rows); ++i) out(rows[i], j) = placed(i, j);
    }
  }
  return out;
}

// A Student t is a normal of random scale. Given a point, that scale is drawn,
// and the point then takes a step that keeps the normal: either some of its
// coordinates are drawn anew, or all of them are in part.
Matrix Proposal::move_in_component(int k, const Matrix& v, const Vector& steps,
                                   Rng& rng) const {
  const int d = v.cols();
  Matrix z = components_[k].standardise(v);
  const Vector squares = row_squares(z);
  for (int i = 0; i < z.rows(); ++i) {
    const double step = steps[i];
    const bool anew = step >= 1.0;
    const double scale =
        std::sqrt(0.5 * (degrees_ + (anew ? 0.0 : squares[i])) /
                  rng.gamma(0.5 * (degrees_ + (anew ? 0 : d))));
    const bool by_coordinate = anew || rng.uniform() < 0.5;
    const int surely = rng.below(d);
    for (int j = 0; j < d; ++j) {
      if (!by_coordinate) {
        z(i, j) = std::sqrt(1.0 - step) * z(i, j) +
                  std::sqrt(step) * scale * rng.normal();
      } else if (j == surely || rng.uniform() < step) {
        z(i, j) = scale * rng.normal();
      }
    }
  }
  return components_[k].place(z);
}

// Some of the uniform numbers behind a point are drawn anew.
Matrix Proposal::move_in_flow(const Matrix& v, const Vector& steps,
                              Rng& rng) const {
  Matrix uniform = flow_.uniforms(v, rng);
  for (int i = 0; i < v.rows(); ++i) {
    const int surely = rng.below(v.cols());
    for (int j = 0; j < v.cols(); ++j) {
      if (j == surely || rng.uniform() < steps[i])
        uniform(i, j) = rng.uniform();
    }
  }
  return flow_.place(uniform);
}

}  // namespace radisr::calibrate
