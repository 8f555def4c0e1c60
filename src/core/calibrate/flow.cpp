#include "flow.h"

#include "../kernels/simd.h"

namespace radisr::calibrate {

namespace {

// Wider networks need more draws to learn from, and end no better.
constexpr int kComponents = 3;
constexpr int kWidth = 16;
constexpr int kDepth = 2;
// With these steps of training, it sees each effective point about four times.
constexpr double kLeastSteps = 60;
constexpr double kStepsPerPoint = 0.04;
// An untrained mixture has its components at even steps within this many
// standard deviations, and each has this scale.
constexpr double kFirstReach = 0.9;
constexpr double kFirstScale = 0.4;
// Exponents are held within this, so that products of three stay finite.
constexpr double kMostExponent = 200.0;
constexpr double kMostLogScale = 20.0;

double held(double x, double most) {
  return std::min(std::max(x, -most), most);
}

}  // namespace

// The mixtures of one coordinate at some points, cut off at its bounds. The
// tables have a column for each component.
class Flow::Conditional {
 public:
  // `outputs` has the logs of the weights, the means and the logs of the
  // scales, in `unit`s about the `middle`.
  Conditional(Matrix outputs, const Vector& middle, double unit, double lower,
              double upper)
      : n_(outputs.rows()),
        size_(n_ * kComponents),
        unit_(unit),
        table_(std::move(outputs)),
        ends_(n_, 2 * kComponents),
        inside_(n_, kComponents),
        total_(n_) {
    for (int k = 0; k < kComponents; ++k) {
      const double first = kFirstReach * (2.0 * k / (kComponents - 1) - 1.0);
      const double log_scale = std::log(kFirstScale * unit);
      for (int i = 0, at = k * n_; i < n_; ++i, ++at) {
        weight()[at] = held(weight()[at], kMostLogScale);
        mean()[at] = middle[i] + unit * (first + mean()[at]);
        rate()[at] = -log_scale - held(rate()[at], kMostLogScale);
      }
    }
    exp_in_place(weight(), size_);
    exp_in_place(rate(), size_);
    double* end = ends_.col(0);
    for (int at = 0; at < size_; ++at) {
      end[at] = held((mean()[at] - lower) * rate()[at], kMostExponent);
      end[size_ + at] = held((mean()[at] - upper) * rate()[at], kMostExponent);
    }
    odds_ = ends_;
    exp_in_place(odds_.col(0), 2 * size_);
    const double* odds = odds_.col(0);
    for (int k = 0; k < kComponents; ++k) {
      for (int i = 0, at = k * n_; i < n_; ++i, ++at) {
        const double own = weight()[at] * (odds[at] - odds[size_ + at]) /
                           ((1.0 + odds[at]) * (1.0 + odds[size_ + at]));
        inside_(i, k) = own;
        total_[i] += own;
      }
    }
  }

  // Also keeps what pull() needs.
  Vector density(const double* x) {
    gaps_ = Matrix(n_, kComponents);
    for (int k = 0; k < kComponents; ++k) {
      for (int i = 0, at = k * n_; i < n_; ++i, ++at)
        gaps_(i, k) = held((mean()[at] - x[i]) * rate()[at], kMostExponent);
    }
    at_ = gaps_;
    exp_in_place(at_.col(0), size_);
    Vector out(n_);
    for (int k = 0; k < kComponents; ++k) {
      for (int i = 0, at = k * n_; i < n_; ++i, ++at)
        out[i] += weight()[at] * rate()[at] * bell(at_(i, k));
    }
    for (int i = 0; i < n_; ++i) out[i] /= total_[i] + 1e-300;
    return out;
  }

  // The derivatives of minus the log density by the outputs.
  Matrix pull(const double* x) {
    const Vector all = density(x);
    Matrix out(n_, 3 * kComponents);
    for (int k = 0; k < kComponents; ++k) {
      for (int i = 0, at = k * n_; i < n_; ++i, ++at) {
        const double inverse = 1.0 / (total_[i] + 1e-300);
        const double w = weight()[at] * inverse;
        const double share =
            w * rate()[at] * bell(at_(i, k)) / (all[i] + 1e-300);
        const double lean = share * (at_(i, k) - 1.0) / (at_(i, k) + 1.0);
        const double low = w * bell(odds_(i, k));
        const double high = w * bell(odds_(i, kComponents + k));
        out(i, k) = inside_(i, k) * inverse - share;
        out(i, kComponents + k) = unit_ * rate()[at] * (lean + low - high);
        out(i, 2 * kComponents + k) = share - lean * gaps_(i, k) -
                                      low * ends_(i, k) +
                                      high * ends_(i, kComponents + k);
      }
    }
    return out;
  }

  // One uniform number picks the component, and what is left of it the place.
  double place(int i, double uniform) {
    double left = uniform * total_[i];
    int k = 0;
    while (k + 1 < kComponents && left > inside_(i, k)) left -= inside_(i, k++);
    const int at = k * n_ + i;
    const double high = odds_(i, kComponents + k);
    const double below = 1.0 / (1.0 + odds_(i, k)) + left / weight()[at];
    const double above = high / (1.0 + high) +
                         std::max(inside_(i, k) - left, 0.0) / weight()[at];
    return mean()[at] + std::log(below / above) / rate()[at];
  }

  // The converse, after density(): `uniform` picks the component.
  double locate(int i, double uniform) {
    const auto part = [&](int k) {
      return weight()[k * n_ + i] * rate()[k * n_ + i] * bell(at_(i, k));
    };
    double left = 0.0;
    for (int k = 0; k < kComponents; ++k) left += uniform * part(k);
    double below = 0.0;
    int k = 0;
    while (k + 1 < kComponents && (left -= part(k)) > 0.0)
      below += inside_(i, k++);
    below += weight()[k * n_ + i] * (odds_(i, k) - at_(i, k)) /
             ((1.0 + odds_(i, k)) * (1.0 + at_(i, k)));
    return below / (total_[i] + 1e-300);
  }

 private:
  // The logistic density, from the odds on lying above the point.
  static double bell(double odds) { return odds / square(1.0 + odds); }
  double* weight() { return table_.col(0); }
  double* mean() { return table_.col(kComponents); }
  double* rate() { return table_.col(2 * kComponents); }

  int n_, size_;
  double unit_;
  Matrix table_;
  Matrix ends_, odds_;  // Those odds at the two bounds: their logs, and them.
  Matrix gaps_, at_;    // The same at the points.
  Matrix inside_;       // Each component's weight within the bounds.
  Vector total_;
};

Flow::Flow(Axes axes, const Matrix& v, const Vector& weights, Rng& rng)
    : axes_(std::move(axes)) {
  const int d = v.cols();
  const Moments plain = weighted_moments(v, weights);
  centre_ = plain.mean;
  for (int j = 0; j < d; ++j)
    spread_.push_back(std::sqrt(plain.covariance(j, j)) + 1e-100);
  order_ = order_decreasing(spread_);
  const Matrix root =
      safe_root(weighted_moments(inputs(v), weights).covariance);
  slopes_ = inverse_root(root);
  for (int k = 0; k < d; ++k) {
    scale_column(slopes_, k, -root(k, k));
    slopes_(k, k) = root(k, k);
    networks_.push_back(
        perceptron::random_layers(k, kWidth, 3 * kComponents, rng, kDepth));
  }
}

bool Flow::suits(const Matrix& v, const Vector& weights) const {
  constexpr double kMostChange = 4.0;
  const Moments own = weighted_moments(inputs(v), weights);
  for (int k = 0; k < v.cols(); ++k) {
    const double sd = std::sqrt(own.covariance(k, k));
    if (std::abs(own.mean[k]) + sd > kMostChange || kMostChange * sd < 1.0)
      return false;
  }
  return true;
}

Matrix Flow::inputs(const Matrix& v) const {
  Matrix out = select_columns(shift_rows(v, -1.0, centre_), order_);
  for (int k = 0; k < out.cols(); ++k)
    scale_column(out, k, 1.0 / spread_[order_[k]]);
  return out;
}

Flow::Conditional Flow::conditional(int k, const Matrix& earlier,
                                    Matrix outputs) const {
  const int j = order_[k];
  return {std::move(outputs), multiply(earlier, slopes_.column(k)),
          slopes_(k, k), (axes_[j].lower() - centre_[j]) / spread_[j],
          (axes_[j].upper() - centre_[j]) / spread_[j]};
}

void Flow::train(const Matrix& v, const Vector& weights, Rng& rng,
                 const Executor& executor) {
  const Matrix x = inputs(v);
  const Vector w = scaled(weights, length(weights) / sum(weights));
  const auto steps =
      static_cast<int>(kLeastSteps + kStepsPerPoint * effective_count(w));
  const std::uint64_t seed = rng.bits();
  executor.run(x.cols(), [&](int k) {
    const Matrix earlier = columns(x, 0, k);
    const Vector own = x.column(k);
    const auto loss = [&](const Indices& rows, Matrix outputs) {
      return scale_rows(conditional(k, earlier.select(rows), std::move(outputs))
                            .pull(select(own, rows).data()),
                        select(w, rows));
    };
    Rng stream(seed, k);
    perceptron::train(networks_[k], earlier, loss, steps, stream, executor);
  });
}

Matrix Flow::place(const Matrix& uniform) const {
  Matrix x(uniform.rows(), uniform.cols());
  Matrix v = x;
  for (int k = 0; k < x.cols(); ++k) {
    const int j = order_[k];
    const Matrix earlier = columns(x, 0, k);
    Conditional own =
        conditional(k, earlier, perceptron::predict(networks_[k], earlier));
    for (int i = 0; i < x.rows(); ++i) {
      x(i, k) = own.place(i, uniform(i, k));
      v(i, j) = centre_[j] + spread_[j] * x(i, k);
    }
  }
  return v;
}

Matrix Flow::uniforms(const Matrix& v, Rng& rng) const {
  const Matrix x = inputs(v);
  Matrix out(v.rows(), v.cols());
  for (int k = 0; k < x.cols(); ++k) {
    const Matrix earlier = columns(x, 0, k);
    Conditional own =
        conditional(k, earlier, perceptron::predict(networks_[k], earlier));
    own.density(x.col(k));
    for (int i = 0; i < x.rows(); ++i) out(i, k) = own.locate(i, rng.uniform());
  }
  return out;
}

Vector Flow::log_density(const Matrix& v) const {
  const Matrix x = inputs(v);
  Vector out(v.rows());
  for (int k = 0; k < x.cols(); ++k) {
    const Matrix earlier = columns(x, 0, k);
    Vector own =
        conditional(k, earlier, perceptron::predict(networks_[k], earlier))
            .density(x.col(k));
    for (double& value : own) value = value / spread_[order_[k]] + 1e-300;
    log_in_place(own.data(), length(own));
    out = add_scaled(std::move(out), 1.0, own);
  }
  return out;
}

}  // namespace radisr::calibrate
