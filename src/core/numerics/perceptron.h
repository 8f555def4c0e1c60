// A small multilayer perceptron, under any loss. It is trained by SOAP (Vyas
// and others, "SOAP: Improving and Stabilizing Shampoo using Adam"), which gets
// far more precise than Adam does.
#ifndef RADISR_CORE_NUMERICS_PERCEPTRON_H
#define RADISR_CORE_NUMERICS_PERCEPTRON_H

#include <functional>

#include "../executor.h"
#include "random.h"

namespace radisr::perceptron {

// Each has a column for each unit, whose last row is its bias. The last layer
// sees the inputs too, so that what is linear costs it nothing.
using Layers = std::vector<Matrix>;

// Untrained, with outputs of zero. Three narrow hidden layers emulate better
// than two wide ones at the same cost.
Layers random_layers(int n_inputs, int width, int n_outputs, Rng& rng,
                     int depth = 3);

Matrix predict(const Layers& layers, const Matrix& x);

// Turns the outputs at some rows of the data into the loss's gradient by them.
using LossGradient = std::function<Matrix(const Indices& rows, Matrix outputs)>;

// Goes on from the present weights.
void train(Layers& layers, const Matrix& x, const LossGradient& gradient,
           int steps, Rng& rng, const Executor& executor);

}  // namespace radisr::perceptron

#endif
