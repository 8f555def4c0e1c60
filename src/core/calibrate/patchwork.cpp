#include "patchwork.h"

#include <map>

#include "../kernels/simd.h"
#include "../numerics/weights.h"
#include "partition.h"

namespace radisr::calibrate {

namespace {

constexpr int kMostLeads = 6;
// Polynomials are held constant beyond this many standard deviations.
constexpr double kReach = 5.0;
// A term enters if it is this many squared standard errors from zero.
constexpr double kEvidence = 8.0;
constexpr int kMostPatches = 20;
// Of freedom, to which each dimension adds one: heavy tails cost more in many.
constexpr int kLeastDegrees = 8;

double effective_count(const Vector& weights) {
  return square(sum(weights)) / dot(weights, weights);
}

// The patch needs this many points for each of its dimensions.
double least_points(int d) { return 4.0 * d + 10.0; }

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
                      const Partition& hills) {
  constexpr double kLeastGain = 0.01;
  const std::vector<Indices> parts = hills.split(u);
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

template <typename Each>
void Patch::sweep(int n, Each step) const {
  const int d = length(centre_);
  const int most = 1 + d + leads_ * (leads_ + 3) / 2;
  Matrix terms(n, most, 1.0);
  Matrix held(n, leads_);
  int count = 1;
  for (int j = 0; j < d; ++j) {
    const Vector z = step(j, terms, count);
    std::copy(z.begin(), z.end(), terms.col(count++));
    if (j >= leads_) continue;
    for (int i = 0; i < n; ++i) held(i, j) = std::clamp(z[i], -kReach, kReach);
    for (int k = 0; k <= j; ++k, ++count) {
      for (int i = 0; i < n; ++i) terms(i, count) = held(i, j) * held(i, k);
    }
    for (int i = 0; i < n; ++i) {
      terms(i, count) = terms(i, count - 1) * held(i, j);
    }
    ++count;
  }
}

Patch::Patch(const Matrix& v, const Vector& weights, const Vector& scales,
             bool bends) {
  const int d = v.cols();
  const int n = v.rows();
  const Vector w = scaled(weights, 1.0 / sum(weights));
  const double count = effective_count(w);
  Moments moments = weighted_moments(v, w);
  centre_ = moments.mean;
  const Spectrum parts = symmetric_eigen(
      scale_rows(scale_rows(moments.covariance, scales).transposed(), scales));
  Indices widest = sequence(0, d);
  std::reverse(widest.begin(), widest.end());
  Vector inverse = scales;
  for (double& scale : inverse) {
    log_volume_ -= std::log(scale);
    scale = 1.0 / scale;
  }
  turn_ = scale_rows(select_columns(parts.vectors, widest), scales);
  unturn_ = scale_rows(select_columns(parts.vectors, widest), inverse);
  while (bends && leads_ < std::min(d - 1, kMostLeads) &&
         count > least_points(d) + 3.0 * (leads_ + 1) * (leads_ + 4)) {
    ++leads_;
  }

  // Gram-Schmidt: `basis` is the weighted terms made orthonormal, and each
  // column of `recipe` says how one of those comes from the terms.
  const Matrix p = multiply(shift_rows(v, -1.0, centre_), turn_);
  Vector roots = w;
  for (double& root : roots) root = std::sqrt(root);
  const int most = 1 + d + leads_ * (leads_ + 3) / 2;
  Matrix basis(most, n);
  Matrix recipe(most, most);
  int done = 0;
  const auto weighted = [&](const double* column) {
    Vector out(n);
    for (int i = 0; i < n; ++i) out[i] = roots[i] * column[i];
    return out;
  };
  Matrix columns_of_basis(n, most);
  sweep(n, [&](int j, const Matrix& terms, int n_terms) {
    for (; done < n_terms; ++done) {
      Vector own = weighted(terms.col(done));
      const double before = norm(own);
      const Vector shared = multiply(basis, own);
      gemm(n, 1, done, -1.0, columns_of_basis.col(0), n, {shared.data(), 1, 0},
           own.data(), n);
      const double factor = norm(own) > 1e-3 * before ? 1.0 / norm(own) : 0.0;
      own = scaled(own, factor);
      basis.set_row(done, own);
      std::copy(own.begin(), own.end(), columns_of_basis.col(done));
      const Vector made = scaled(multiply(recipe, shared), -factor);
      std::copy(made.begin(), made.end(), recipe.col(done));
      recipe(done, done) = factor;
    }
    const Vector own = weighted(p.col(j));
    Vector shared = multiply(basis, own);
    const double total = dot(own, own);
    const double left = std::max(total - dot(shared, shared), 0.0);
    int used = 1;
    for (int k = 1; k < n_terms; ++k) {
      if (square(shared[k]) * count < kEvidence * left) shared[k] = 0.0;
      used += shared[k] != 0.0 ? 1 : 0;
    }
    Vector coefficients = multiply(recipe, shared);
    coefficients.resize(n_terms);
    Vector z = p.column(j);
    gemm(n, 1, n_terms, -1.0, terms.col(0), n, {coefficients.data(), 1, 0},
         z.data(), n);
    // The thinnest axes of a few points are thinner than the truth.
    const double spare = std::max(1.0 - (used + j) / count, 0.1);
    const double size = norm(weighted(z.data())) / spare +
                        1e-9 * std::sqrt(parts.values.back()) + 1e-100;
    coefficients_.push_back(std::move(coefficients));
    sizes_.push_back(size);
    log_volume_ += std::log(size);
    return scaled(z, 1.0 / size);
  });
}

Matrix Patch::standardise(const Matrix& v) const {
  const int n = v.rows();
  Matrix z = multiply(shift_rows(v, -1.0, centre_), turn_);
  sweep(n, [&](int j, const Matrix& terms, int n_terms) {
    gemm(n, 1, n_terms, -1.0, terms.col(0), n, {coefficients_[j].data(), 1, 0},
         z.col(j), n);
    scale_column(z, j, 1.0 / sizes_[j]);
    return z.column(j);
  });
  return z;
}

Matrix Patch::place(const Matrix& z) const {
  const int n = z.rows();
  Matrix p = z;
  sweep(n, [&](int j, const Matrix& terms, int n_terms) {
    scale_column(p, j, sizes_[j]);
    gemm(n, 1, n_terms, 1.0, terms.col(0), n, {coefficients_[j].data(), 1, 0},
         p.col(j), n);
    return z.column(j);
  });
  return shift_rows(multiply_transposed(p, unturn_), 1.0, centre_);
}

void Sample::join(const Sample& other, double share) {
  const int first =
      patch.empty() ? 0 : 1 + *std::max_element(patch.begin(), patch.end());
  u.append(other.u);
  weights = scaled(weights, (1.0 - share) / (sum(weights) + 1e-300));
  append(weights, scaled(other.weights, share / (sum(other.weights) + 1e-300)));
  append(log_target, other.log_target);
  append(island, other.island);
  for (const int own : other.patch) patch.push_back(first + own);
}

Sample Sample::half(int parity) const {
  const Indices rows =
      which(u.rows(), [&](int i) { return island[i] % 2 == parity; });
  return {u.select(rows), select(weights, rows), select(log_target, rows),
          select(patch, rows), select(island, rows)};
}

Patchwork::Patchwork(const Axes& axes, const Sample& sample, bool grows,
                     const Executor& executor)
    : degrees_(kLeastDegrees + sample.u.cols()) {
  constexpr int kForAxes = 600;
  const Matrix& u = sample.u;
  const Vector& weights = sample.weights;
  const int d = u.cols();
  const Partition hills(
      axes, u.select(thinned(sequence(0, u.rows()), 2 * kForAxes)), 1.0);
  const Indices some = thinned(sequence(0, u.rows()), kForAxes);
  axes_ = most_normal_axes(cut_at_gaps(axes, u), u.select(some),
                           select(weights, some), hills);
  // Sheets bend along what is wide in the plain axes.
  const Matrix v = to_axes(axes_, u);
  const Matrix plain =
      weighted_moments(to_axes(cut_at_gaps(axes, u), u), weights).covariance;
  const Matrix own = weighted_moments(v, weights).covariance;
  for (int j = 0; j < d; ++j) {
    scales_.push_back(std::sqrt((plain(j, j) + 1e-300) / (own(j, j) + 1e-300)));
  }

  // No patch starts across a gap.
  std::map<std::pair<int, int>, Indices> parts;
  const std::vector<Indices> apart = hills.split(u);
  for (int hill = 0; hill < length(apart); ++hill) {
    for (const int i : apart[hill]) parts[{hill, sample.patch[i]}].push_back(i);
  }
  Matrix shares(v.rows(), static_cast<int>(parts.size()));
  int k = 0;
  for (const auto& part : parts) {
    for (const int i : part.second) shares(i, k) = 1.0;
    ++k;
  }
  fit_patches(v, weights, shares, executor);
  if (grows) fit_patches(v, weights, grown_shares(v, sample), executor);
  if (size() > hills.size()) {
    log_density(v, &shares);
    fit_patches(v, weights, shares, executor);
  }
}

Matrix Patchwork::grown_shares(const Matrix& v, const Sample& sample) const {
  constexpr double kMissed = 0.06;
  constexpr int kSplits = 2;
  constexpr double kMostRatio = 3.0;
  Matrix shares;
  Vector log_jacobian;
  from_axes(axes_, v, &log_jacobian);
  const Vector ratios =
      add_scaled(add_scaled(sample.log_target, 1.0, log_jacobian), -1.0,
                 log_density(v, &shares));
  const double usual = quantile(ratios, 0.5);
  const double high = quantile(ratios, 1.0 - kMissed);
  Vector shortfall = sample.weights;
  for (int i = 0; i < v.rows(); ++i) {
    shortfall[i] *=
        square(std::clamp(ratios[i] - usual, -kMostRatio, kMostRatio));
  }
  const int last = size();
  const Indices worst =
      head(order_decreasing(multiply(shortfall, shares)), kSplits);
  shares = side_by_side(shares, Matrix(v.rows(), 1 + length(worst)));
  for (int k = 0; k < length(worst); ++k) {
    const Vector along = patches_[worst[k]].along(v);
    for (int i = 0; i < v.rows(); ++i) {
      if (along[i] > 0.0)
        std::swap(shares(i, worst[k]), shares(i, last + 1 + k));
    }
  }
  for (int i = 0; i < v.rows(); ++i) {
    if (ratios[i] <= high) continue;
    for (int k = 0; k < shares.cols(); ++k)
      shares(i, k) = k == last ? 1.0 : 0.0;
  }
  return shares;
}

void Patchwork::fit_patches(const Matrix& v, const Vector& weights,
                            const Matrix& shares, const Executor& executor) {
  constexpr double kLeastShare = 0.03;
  std::vector<Patch> patches(shares.cols());
  Vector masses(shares.cols());
  const Indices order = order_decreasing(multiply(weights, shares));
  executor.run(std::min(shares.cols(), kMostPatches), [&](int rank) {
    const int k = order[rank];
    const Indices rows = which(v.rows(), [&](int i) {
      return shares(i, k) > kLeastShare && weights[i] > 0.0;
    });
    Vector w = select(weights, rows);
    for (int i = 0; i < length(rows); ++i) w[i] *= shares(rows[i], k);
    if (rank > 0 && !(effective_count(w) > 0.6 * least_points(v.cols())))
      return;
    patches[k] = Patch(v.select(rows), w, scales_, true);
    // A light patch gets more than its share, so that it can grow.
    masses[k] = std::pow(sum(w), 0.75);
  });
  const Indices kept =
      which(length(masses), [&](int k) { return masses[k] > 0; });
  patches_ = select(patches, kept);
  weights_ = scaled(select(masses, kept), 1.0 / sum(masses));
}

void Patchwork::add(const Matrix& u, double share) {
  patches_.emplace_back(to_axes(axes_, u), Vector(u.rows(), 1.0), scales_,
                        false);
  weights_ = scaled(weights_, 1.0 - share);
  weights_.push_back(share);
}

int Patchwork::pick_patch(double uniform) const {
  int k = 0;
  while ((uniform -= weights_[k]) > 0.0 && k + 1 < size()) ++k;
  return k;
}

Matrix Patchwork::draw(int n, Rng& rng) const {
  const int d = length(axes_);
  const Matrix uniform = sobol(n, 1 + d, rng);
  std::vector<Indices> members(size());
  for (int i = 0; i < n; ++i) members[pick_patch(uniform(i, 0))].push_back(i);
  Matrix out;
  for (int k = 0; k < size(); ++k) {
    Matrix z(length(members[k]), d);
    for (int i = 0; i < z.rows(); ++i) {
      const double stretch =
          std::sqrt(0.5 * degrees_ / rng.gamma(0.5 * degrees_));
      for (int j = 0; j < d; ++j) {
        z(i, j) = stretch * normal_quantile(uniform(members[k][i], 1 + j));
      }
    }
    out.append(patches_[k].place(z));
  }
  return out;
}

Vector Patchwork::log_density(const Matrix& v, Matrix* shares) const {
  const int n = v.rows();
  const int d = v.cols();
  const double constant = log_gamma(0.5 * (degrees_ + d)) -
                          log_gamma(0.5 * degrees_) -
                          0.5 * d * std::log(degrees_ * kPi);
  Matrix terms(n, size());
  Vector top(n, -kInf);
  for (int k = 0; k < size(); ++k) {
    Vector own = row_squares(patches_[k].standardise(v));
    for (double& value : own) value = std::min(1e300, 1.0 + value / degrees_);
    log_in_place(own.data(), n);
    const double level =
        constant + std::log(weights_[k]) - patches_[k].log_volume();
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

// A Student t is a normal of random scale. Given a point, that scale is drawn,
// and the point then takes a step that keeps the normal: either some of its
// coordinates are drawn anew, or all of them are in part.
Matrix Patchwork::move(const Matrix& v, const Matrix& shares,
                       const Vector& steps, Rng& rng) const {
  const int d = v.cols();
  std::vector<Indices> members(size());
  for (int i = 0; i < v.rows(); ++i) {
    double uniform = rng.uniform();
    int k = 0;
    while ((uniform -= shares(i, k)) > 0.0 && k + 1 < size()) ++k;
    members[steps[i] < 1.0 ? k : pick_patch(rng.uniform())].push_back(i);
  }
  Matrix out(v.rows(), d);
  for (int k = 0; k < size(); ++k) {
    const Indices& rows = members[k];
    Matrix z = patches_[k].standardise(v.select(rows));
    const Vector squares = row_squares(z);
    for (int i = 0; i < z.rows(); ++i) {
      const double step = steps[rows[i]];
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
    const Matrix placed = patches_[k].place(z);
    for (int j = 0; j < d; ++j) {
      for (int i = 0; i < z.rows(); ++i) out(rows[i], j) = placed(i, j);
    }
  }
  return out;
}

}  // namespace radisr::calibrate
