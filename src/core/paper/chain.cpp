#include "chain.h"

#include "../kernels/simd.h"
#include "../numerics/linalg.h"
#include "../numerics/weights.h"

namespace radisr::paper {

namespace {

// Weights relative to the largest, and the log of their mean.
struct Weighed {
  Vector weights;
  double log_mean = -kInf;
  double variance = 0.0;  // Of the mean, relative to its square.

  explicit Weighed(Vector logs) : weights(std::move(logs)) {
    const double top = max_of(weights);
    if (top == -kInf) return;
    for (double& value : weights) value -= top;
    exp_in_place(weights.data(), length(weights));
    double total = 0.0;
    double squares = 0.0;
    for (double& value : weights) {
      value *= static_cast<double>(value >= 1e-150);
      total += value;
      squares += value * value;
    }
    log_mean = top + std::log(total / length(weights));
    variance = std::max(squares / square(total) - 1.0 / length(weights), 0.0);
  }
};

}  // namespace

Chain::Chain(const Record& settings, const Record& state)
    : settings_(settings) {
  const bool fresh = state.items().empty();
  for (const Record& layer : (fresh ? settings : state)["emulators"].items()) {
    layers_.push_back(make_emulator(layer));
  }
  support_ = from_record<Box>((fresh ? settings : state)["support"]);
  if (!fresh) n_nodes_ = state["n_nodes"].integer();
}

Record Chain::save() const {
  Record out;
  if (n_nodes_ == 0) return out;
  Record layers;
  for (const auto& layer : layers_) layers.push(layer->save());
  return out.set("emulators", std::move(layers))
      .set("support", to_record(support_))
      .set("n_nodes", n_nodes_);
}

void Chain::add(const Matrix& x, const Vector& values,
                const Executor& executor) {
  if (x.rows() == 0) return;
  const Box limit = from_record<Box>(settings_["support"]);
  for (int j = 0; j < x.cols(); ++j) {
    const auto [low, high] = std::minmax_element(x.col(j), x.col(j) + x.rows());
    if (limit.lower[j] == -kInf) {
      support_.lower[j] =
          n_nodes_ == 0 ? *low : std::min(support_.lower[j], *low);
    }
    if (limit.upper[j] == kInf) {
      support_.upper[j] =
          n_nodes_ == 0 ? *high : std::max(support_.upper[j], *high);
    }
  }
  for (int k = 0; k < length(layers_); ++k) {
    if (n_nodes_ > 0) {
      layers_[k]->add(x, values, executor);
      continue;
    }
    // A process learns its own metric, and neighbours must be given one.
    if (settings_["emulators"].items()[k]["kind"].text() == "nn") {
      layers_[k]->set_frame(x.row(0),
                            Matrix::diagonal(settings_["widths"].vector()));
    }
    layers_[k]->fit(x, values, executor);
  }
  n_nodes_ += x.rows();
}

bool Chain::has_volume() const {
  return n_nodes_ > 0 && std::isfinite(support_.log_volume());
}

Vector Chain::log_density(const Matrix& x, const Indices& own,
                          const Executor& executor,
                          std::vector<std::any>* memory) const {
  Vector out;
  std::vector<bool> reached(x.rows(), true);
  if (memory != nullptr) memory->resize(layers_.size());
  for (int k = 0; k < length(layers_); ++k) {
    const Emulator& layer = *layers_[k];
    if (memory != nullptr) {
      out = layer.predict_again(x, own, (*memory)[k], executor);
    } else {
      out = own.empty() ? layer.predict(x, executor)
                        : layer.predict_without(x, own, executor);
    }
    for (int i = 0; layers_.size() > 1 && i < x.rows(); ++i) {
      reached[i] = reached[i] && out[i] > -kInf;
      if (!reached[i]) out[i] = -kInf;
    }
  }
  support_.mask(x, out);
  // A node that stretched the support would lie outside it if left out.
  for (int j = 0; j < x.cols(); ++j) {
    for (int i = 0; i < length(own); ++i) {
      if (own[i] >= 0 &&
          (x(i, j) == support_.lower[j] || x(i, j) == support_.upper[j])) {
        out[i] = -kInf;
      }
    }
  }
  return out;
}

ChainDraw Chain::draw(int n, Rng& rng, const Executor& executor) const {
  ChainDraw out;
  if (!has_volume()) return out;
  const Indices sizes = settings_["n_aux"].indices();
  Matrix pool;
  Vector log_from;
  if (settings_.has("aux")) {
    const std::unique_ptr<Proposal> aux = make_proposal(settings_["aux"]);
    pool = aux->draw(sizes[0], rng);
    log_from = aux->log_density(pool, false);
  } else {
    pool = support_.fill(sobol(sizes[0], length(support_.lower), rng));
    log_from.assign(sizes[0], -support_.log_volume());
  }

  for (int k = 0; k < length(layers_); ++k) {
    Vector emulated = layers_[k]->predict(pool, executor);
    if (settings_.has("aux")) support_.mask(pool, emulated);
    const Weighed weighed(add_scaled(emulated, -1.0, log_from));
    if (weighed.log_mean == -kInf) return {};
    out.log_mass = weighed.log_mean;
    out.mass_variance += weighed.variance;
    const bool final = k + 1 == length(layers_);
    const Indices picks =
        resample_multinomial(weighed.weights, final ? n : sizes[k + 1], rng);
    out.x = pool.select(picks);
    if (final && settings_["regularise"].flag()) {
      jitter(out.x, pool, weighed.weights, rng, executor);
    }
    pool = out.x;
    log_from = select(emulated, picks);
    for (double& value : log_from) value -= out.log_mass;
  }
  return out;
}

// Regularised resampling. A kernel alone would smooth the draws' density away
// from the one in their weights, so its moves pass a Metropolis test.
void Chain::jitter(Matrix& x, const Matrix& pool, const Vector& weights,
                   Rng& rng, const Executor& executor) const {
  constexpr int kMoves = 8;
  const int d = x.cols();
  const double effective = square(sum(weights)) / dot(weights, weights);
  const Moments moments = weighted_moments(pool, weights);
  Vector widths(d);
  for (int j = 0; j < d; ++j) {
    // Silverman's rule, or a share of the spacing where one point has it all.
    const double spacing = (support_.upper[j] - support_.lower[j]) *
                           std::pow(pool.rows(), -1.0 / d);
    widths[j] = std::max(std::sqrt(moments.covariance(j, j)) *
                             std::pow(effective, -1.0 / (d + 4)),
                         0.01 * spacing);
  }
  Vector here = log_density(x, {}, executor);
  for (int move = 0; move < kMoves; ++move) {
    const Kernels kernels{
        x, Matrix::diagonal(scaled(widths, std::pow(0.7, move)))};
    const Matrix trial = kernels.draw(sequence(0, x.rows()), rng);
    const Vector there = log_density(trial, {}, executor);
    for (int i = 0; i < x.rows(); ++i) {
      if (!(std::log(rng.uniform()) < there[i] - here[i])) continue;
      x.set_row(i, trial.row(i));
      here[i] = there[i];
    }
  }
}

}  // namespace radisr::paper
