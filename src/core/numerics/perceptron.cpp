#include "perceptron.h"

#include <cmath>

#include "../kernels/simd.h"
#include "linalg.h"

namespace radisr::perceptron {

namespace {

constexpr int kBatch = 96;
constexpr double kRate = 0.025;
constexpr double kDecay = 0.01;
constexpr double kMomentum = 0.95;
constexpr double kMemory = 0.98;

// A matrix that is reused, as a step is too short to bear making it.
void set_product(Matrix& out, const Matrix& a, Strided b, int cols) {
  if (out.rows() != a.rows() || out.cols() != cols)
    out = Matrix(a.rows(), cols);
  std::fill(out.data().begin(), out.data().end(), 0.0);
  gemm(a.rows(), cols, a.cols(), 1.0, a.col(0), a.rows(), b, out.col(0),
       a.rows());
}

Strided plain(const Matrix& a) { return {a.col(0), 1, a.rows()}; }
Strided turned(const Matrix& a) { return {a.col(0), a.rows(), 1}; }

// Adam's method, in the principal axes of a layer's recent gradients. Those
// have a row for each unit, so that their columns fill whole vector registers.
class Soap {
 public:
  explicit Soap(const Matrix& layer)
      : mean_(layer.cols(), layer.rows()),
        squares_(mean_),
        by_unit_(layer.cols(), layer.cols()),
        by_input_(layer.rows(), layer.rows()),
        unit_axes_(Matrix::identity(layer.cols())),
        input_axes_(Matrix::identity(layer.rows())) {}

  void step(Matrix& layer, const Matrix& gradient, double rate) {
    ++count_;
    if (count_ >= next_axes_ || count_ % kEvery == 0) {
      blend(by_unit_, multiply_transposed(gradient, gradient));
      blend(by_input_, multiply(gradient.transposed(), gradient));
    }
    if (count_ >= next_axes_) renew_axes();
    set_product(half_, to_unit_axes_, plain(gradient), gradient.cols());
    set_product(own_, half_, plain(input_axes_), gradient.cols());
    adam_in_place(
        own_.col(0), length(own_.data()),
        {mean_.col(0), squares_.col(0), 1.0 - kMomentum, 1.0 - kMemory});
    set_product(half_, unit_axes_, plain(own_), gradient.cols());
    const double size = rate * std::sqrt(1.0 - std::pow(kMemory, count_)) /
                        (1.0 - std::pow(kMomentum, count_));
    gemm(layer.rows(), layer.cols(), layer.rows(), -size, input_axes_.col(0),
         layer.rows(), turned(half_), layer.col(0), layer.rows());
    if (count_ % kEvery == 0) {
      layer.data() =
          scaled(std::move(layer.data()), 1.0 - kEvery * rate * kDecay);
    }
  }

 private:
  // What changes slowly is done only at every so many steps.
  static constexpr int kEvery = 6;
  static constexpr int kLongestWait = 100;

  static void blend(Matrix& old, const Matrix& fresh) {
    old.data() =
        add_scaled(scaled(std::move(old.data()), 0.9), 0.1, fresh.data());
  }

  // They change ever more slowly, and are dear to find.
  void renew_axes() {
    const Matrix mean =
        multiply_transposed(multiply(unit_axes_, mean_), input_axes_);
    unit_axes_ = symmetric_eigen(by_unit_).vectors;
    input_axes_ = symmetric_eigen(by_input_).vectors;
    to_unit_axes_ = unit_axes_.transposed();
    mean_ = multiply(multiply(to_unit_axes_, mean), input_axes_);
    next_axes_ += std::min(3 + count_, kLongestWait);
  }

  Matrix mean_, squares_;
  Matrix by_unit_, by_input_;
  Matrix unit_axes_, to_unit_axes_, input_axes_;
  Matrix half_, own_;
  int count_ = 0;
  int next_axes_ = 1;
};

// Keeps each layer's inputs, and if wanted its units' slopes.
Matrix forward(const Layers& layers, const Matrix& x,
               std::vector<Matrix>& inputs, std::vector<Matrix>* slopes) {
  const int n = x.rows();
  const int last = length(layers) - 1;
  inputs.resize(layers.size());
  if (slopes != nullptr) slopes->resize(last);
  for (int k = 0; k <= last; ++k) {
    if (inputs[k].rows() != n) inputs[k] = Matrix(n, layers[k].rows(), 1.0);
  }
  std::copy(x.data().begin(), x.data().end(), inputs[0].col(0));
  std::copy(x.data().begin(), x.data().end(),
            inputs[last].col(layers[0].cols()));
  for (int k = 0; k < last; ++k) {
    const Matrix& layer = layers[k];
    double* units = inputs[k + 1].col(0);
    std::fill_n(units, n * layer.cols(), 0.0);
    gemm(n, layer.cols(), layer.rows(), 1.0, inputs[k].col(0), n,
         {layer.col(0), 1, layer.rows()}, units, n);
    if (slopes != nullptr && (*slopes)[k].rows() != n)
      (*slopes)[k] = Matrix(n, layer.cols());
    swish_in_place(units, n * layer.cols(),
                   slopes != nullptr ? (*slopes)[k].col(0) : nullptr);
  }
  return multiply(inputs[last], layers[last]);
}

}  // namespace

Layers random_layers(int n_inputs, int width, int n_outputs, Rng& rng,
                     int depth) {
  Layers layers;
  for (int k = 0; k < depth; ++k) {
    Matrix layer((k == 0 ? n_inputs : width) + 1, width);
    for (double& value : layer.data())
      value = rng.normal() / std::sqrt(layer.rows());
    layers.push_back(std::move(layer));
  }
  layers.emplace_back(width + n_inputs + 1, n_outputs);
  return layers;
}

Matrix predict(const Layers& layers, const Matrix& x) {
  constexpr int kBlock = 96;
  Matrix out(x.rows(), layers.back().cols());
  std::vector<Matrix> inputs;
  for (int begin = 0; begin < x.rows(); begin += kBlock) {
    const Matrix block = x.slice(begin, std::min(begin + kBlock, x.rows()));
    out.set_slice(begin, forward(layers, block, inputs, nullptr));
  }
  return out;
}

// The rate warms up, and then falls to nothing.
void train(Layers& layers, const Matrix& x, const LossGradient& gradient,
           int steps, Rng& rng, const Executor& executor) {
  constexpr int kWarmUp = 30;
  std::vector<Soap> optimisers(layers.begin(), layers.end());
  std::vector<Matrix> inputs;
  std::vector<Matrix> slopes;
  std::vector<Matrix> pulls(layers.size());
  std::vector<Matrix> gradients(layers.size());
  Indices order;
  for (int step = 0; step < steps; ++step) {
    if (step % 32 == 0) executor.check_interrupt();
    while (length(order) < kBatch) append(order, rng.permutation(x.rows()));
    const Indices rows(order.end() - kBatch, order.end());
    order.resize(order.size() - kBatch);
    pulls.back() =
        gradient(rows, forward(layers, x.select(rows), inputs, &slopes));
    const double rate = kRate * std::min((step + 1.0) / kWarmUp, 1.0) *
                        (1.0 - step / (1.0 * steps));
    for (int k = length(layers) - 1; k >= 0; --k) {
      set_product(gradients[k], pulls[k].transposed(), plain(inputs[k]),
                  layers[k].rows());
      if (k > 0) {
        set_product(pulls[k - 1], pulls[k], turned(layers[k]),
                    slopes[k - 1].cols());
        Vector& back = pulls[k - 1].data();
        multiply_elements(back.data(), slopes[k - 1].col(0), length(back),
                          back.data());
      }
      optimisers[k].step(layers[k], gradients[k], rate);
    }
  }
}

}  // namespace radisr::perceptron
