#include "forward.h"

#include <cmath>

#include "../numerics/linalg.h"

namespace radisr::invert {

namespace {

constexpr int kLanes = 8;  // Numbers in the widest vector.

Matrix difference(Matrix a, const Matrix& b) {
  a.data() = add_scaled(std::move(a.data()), -1.0, b.data());
  return a;
}

Matrix neighbour_mean(const Neighbours& search, const Matrix& u,
                      const Matrix& scores, int k, const int* skip) {
  k = std::max(1, std::min(k, search.size() - (skip == nullptr ? 0 : 1)));
  const Found found = search.nearest(u, k, skip);
  Matrix out(u.rows(), scores.cols());
  for (int j = 0; j < scores.cols(); ++j) {
    for (int at = 0; at < length(found.ids); ++at) {
      if (found.ids[at] >= 0) out(at / k, j) += scores(found.ids[at], j) / k;
    }
  }
  return out;
}

}  // namespace

ForwardModel::ForwardModel(ForwardKernel kernel, int k, Matrix nodes,
                           Matrix weights, Fence fence)
    : kernel_(std::move(kernel)),
      k_(k),
      nodes_(std::move(nodes)),
      weights_(std::move(weights)),
      fence_(std::move(fence)) {
  const Matrix stretched = kernel_.stretched(nodes_);
  if (!smooth()) {
    search_.add(stretched);
    return;
  }
  centres_ = kernel_.in_lengths(stretched);
  plane_ = multiply(ForwardKernel::with_ones(stretched).transposed(), weights_);
  plane_.data() = scaled(plane_.data(), ForwardKernel::kPlane / plane_.rows());
  by_node_ = Matrix((n_scores() + kLanes - 1) / kLanes * kLanes, nodes_.rows());
  by_node_.set_slice(0, weights_.transposed());
}

ForwardModel::ForwardModel(const Record& record)
    : ForwardModel(from_record<ForwardKernel>(record["kernel"]),
                   record["k"].integer(), record["nodes"].matrix(),
                   record["weights"].matrix(), Fence(record["fence"])) {}

Record ForwardModel::save() const {
  return Record()
      .set("kernel", to_record(kernel_))
      .set("k", k_)
      .set("nodes", nodes_)
      .set("weights", weights_)
      .set("fence", fence_.save());
}

Matrix ForwardModel::predict(const Matrix& x) const {
  if (!smooth())
    return neighbour_mean(search_, kernel_.stretched(x), weights_, k_, nullptr);
  // Vectors run across points, or across the nodes when the points are too few
  // to fill them.
  const Matrix stretched = kernel_.stretched(x);
  const Matrix points = kernel_.in_lengths(stretched);
  Matrix out = multiply(ForwardKernel::with_ones(stretched), plane_);
  if (x.rows() > kLanes) {
    kernel_sums(kernel_.kernel, points, centres_, weights_, out);
    return out;
  }
  const int n = nodes_.rows();
  const Matrix k = kernel_matrix(kernel_.kernel, centres_, points);
  Matrix rest(by_node_.rows(), k.cols());
  gemm(rest.rows(), k.cols(), n, 1.0, by_node_.col(0), rest.rows(),
       {k.col(0), 1, n}, rest.col(0), rest.rows());
  for (int j = 0; j < n_scores(); ++j) {
    for (int i = 0; i < k.cols(); ++i) out(i, j) += rest(j, i);
  }
  return out;
}

Matrix ForwardModel::predict_near(const Matrix& x) const {
  if (!smooth()) return predict(x);
  const Matrix stretched = kernel_.stretched(x);
  Matrix steps = kernel_.in_lengths(stretched);
  const Vector centre = steps.row(x.rows() - 1);
  for (int j = 0; j < steps.cols(); ++j) {
    for (int i = 0; i < steps.rows(); ++i) steps(i, j) -= centre[j];
  }
  Matrix out =
      multiply(ForwardKernel::with_ones(std::move(steps)),
               kernel_tangent(kernel_.kernel, centre, centres_, weights_));
  out.data() =
      add_scaled(std::move(out.data()), 1.0,
                 multiply(ForwardKernel::with_ones(stretched), plane_).data());
  return out;
}

void ForwardModel::allow_for_failure(const Matrix& x,
                                     Vector& log_density) const {
  if (!fence_.open()) fence_.apply(kernel_.stretched(x), log_density);
}

Forward::Forward(const Store& store, const Record& settings,
                 ForwardKernel kernel, bool tune, const Executor& executor)
    : store_(store),
      kernel_(std::move(kernel)),
      k_(settings.has("k") ? settings["k"].integer() : 0) {
  const int n = store.x.rows();
  const Indices usable = which(n, [&](int i) { return store.failed[i] == 0; });
  const double given = k_ == 0 ? settings["max_nodes"].number() : kNaN;
  if (k_ > 0) {
    active_ = thinned(usable, 20000);
    nodes_ = store.x.select(active_);
    weights_ = store.scores.select(active_);
    Neighbours search;
    search.add(kernel_.stretched(nodes_));
    measure(difference(
        weights_, neighbour_mean(search, kernel_.stretched(nodes_), weights_,
                                 k_, sequence(0, length(active_)).data())));
  } else {
    if (tune) {
      const Indices design = select(usable, which(length(usable), [&](int i) {
                                      return usable[i] < store.n_design;
                                    }));
      Indices rows(design.begin(),
                   design.begin() + std::min(length(design), 250));
      append(rows, thinned(Indices(usable.begin() + length(rows), usable.end()),
                           100));
      kernel_.tune(store.x.select(rows), store.scores.select(rows), settings,
                   executor);
    }
    fit_process(usable, std::isnan(given) ? 1200 : static_cast<int>(given),
                executor);
  }
  taken_.assign(store.failed.begin(), store.failed.end());
  for (const int i : active_) taken_[i] = true;
  const Indices dead = which(n, [&](int i) { return store.failed[i] != 0; });
  fence_ =
      Fence(kernel_.stretched(nodes_), kernel_.stretched(store.x.select(dead)));
}

// Past the capacity, the design has half of it, and the rest goes in rounds to
// the runs that are predicted worst: these lie where the posteriors are.
void Forward::fit_process(const Indices& usable, int capacity,
                          const Executor& executor) {
  constexpr int kRounds = 4;
  const int first = length(usable) <= capacity ? length(usable) : capacity / 2;
  active_.assign(usable.begin(), usable.begin() + first);
  Indices rest =
      thinned(Indices(usable.begin() + first, usable.end()), 5 * capacity);
  for (int round = 0;; ++round) {
    nodes_ = store_.x.select(active_);
    inverse_root_ = inverse_root(safe_root(kernel_.among(nodes_)));
    const Matrix half =
        multiply(store_.scores.select(active_).transposed(), inverse_root_);
    weights_ = multiply_transposed(inverse_root_, half);
    if (round == kRounds || rest.empty()) break;
    Vector errors(rest.size());
    executor.for_blocks(length(rest), 256, [&](int begin, int end) {
      const Indices rows(rest.begin() + begin, rest.begin() + end);
      const Vector part = row_squares(difference(
          store_.scores.select(rows),
          multiply(kernel_.between(store_.x.select(rows), nodes_), weights_)));
      std::copy(part.begin(), part.end(), errors.begin() + begin);
    });
    // The worst runs come in clusters, so every third of them is taken.
    const Indices order = select(rest, order_decreasing(errors));
    const int wanted = (capacity - length(active_)) / (kRounds - round);
    rest.clear();
    for (int i = 0; i < length(order); ++i) {
      (i % 3 == 0 && i < 3 * wanted ? active_ : rest).push_back(order[i]);
    }
  }
  const Vector precision = row_squares(inverse_root_);
  Matrix errors = weights_;
  for (int j = 0; j < errors.cols(); ++j) {
    for (int i = 0; i < errors.rows(); ++i) errors(i, j) /= precision[i];
  }
  measure(errors);
}

void Forward::measure(const Matrix& errors) {
  const Indices design = which(length(active_), [&](int i) {
    return active_[i] < store_.n_design || i == 0;
  });
  const Matrix over_design = errors.select(design);
  error_moments_ = multiply(over_design.transposed(), over_design);
  error_moments_.data() = scaled(error_moments_.data(), 1.0 / length(design));
  const Matrix outputs = store_.scores.select(select(active_, design));
  const Matrix spread =
      weighted_moments(outputs, Vector(design.size(), 1.0)).covariance;
  double error = 0.0;
  double total = 0.0;
  for (int j = 0; j < errors.cols(); ++j) {
    error += error_moments_(j, j);
    total += spread(j, j);
  }
  relative_error_ =
      length(design) < 4 ? kInf : std::sqrt(error / (total + 1e-300));
}

ForwardModel Forward::given(const Indices& runs) const {
  Indices fresh = select(
      runs, which(length(runs), [&](int i) { return !taken_[runs[i]]; }));
  fresh.erase(fresh.begin(), fresh.end() - std::min(length(fresh), 96));
  const Matrix x = store_.x.select(fresh);
  Matrix nodes = nodes_;
  Matrix weights = weights_;
  Matrix added = store_.scores.select(fresh);
  if (k_ == 0 && !fresh.empty()) {
    // Conditioning through the Schur complement leaves the large factor alone.
    const Matrix cross = kernel_.between(x, nodes_);
    const Matrix half = multiply(cross, inverse_root_);
    const Matrix root = safe_root(
        difference(kernel_.among(x), multiply_transposed(half, half)));
    added = multiply(cholesky_inverse(root),
                     difference(added, multiply(cross, weights_)));
    weights = difference(
        weights, multiply(multiply_transposed(inverse_root_, half), added));
  }
  nodes.append(x);
  weights.append(added);
  return {kernel_, k_, std::move(nodes), std::move(weights), fence_};
}

}  // namespace radisr::invert
