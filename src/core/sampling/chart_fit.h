// Chooses a chart's moves, and their sizes, so that a quadratic in its
// coordinates gives the model's values. Each value is an exact equation, so
// this takes far fewer runs than learning a shape from the spread of draws.
#ifndef RADISR_CORE_SAMPLING_CHART_FIT_H
#define RADISR_CORE_SAMPLING_CHART_FIT_H

#include "../executor.h"
#include "chart.h"

namespace radisr::sampling {

struct ChartFit {
  Chart chart;
  // The quadratic's typical error in the log density, near the top.
  double error = kInf;
};

// How many nodes a fit needs.
int chart_needs(int d);

// Goes on from `start`. Moves are added while each earns its place.
ChartFit fit_chart(const Chart& start, const Matrix& x, const Vector& values,
                   const Domain& domain, const Executor& executor);

// The error that a chart leaves as it stands.
double chart_error(const Chart& chart, const Matrix& x, const Vector& values);

}  // namespace radisr::sampling

#endif
