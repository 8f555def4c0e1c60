#include "emulator_gp.h"

#include <cmath>

#include "../ablation.h"
#include "fence.h"
#include "gp.h"
#include "nodes.h"

namespace radisr {

namespace {

// The active nodes, if the settings give no number. A refit costs their cube.
constexpr int kCapacity = 1000;
// New nodes extend the last fit, until they have grown by this factor, or by
// the second if it is full.
constexpr double kRefitGrowth = 1.3;
constexpr double kFullGrowth = 1.05;
// Tuning costs dozens of factorisations, so it waits for the nodes to change by
// these factors, and the kernels are compared again at the last.
constexpr double kTuneGrowth = 1.25;
constexpr double kTuneShrinkage = 0.7;
constexpr double kCompareGrowth = 1.8;
// A node counts as zero density at this many times the depth that is followed.
constexpr double kDead = 20.0;

// Without a frame from the caller, each axis is scaled by the better nodes.
Frame frame_of_nodes(const Matrix& x, const Vector& values) {
  Indices better = order_decreasing(values);
  better.resize(std::min(x.rows(), std::max(x.rows() / 2, 10)));
  return frame_of_spread(x.select(better),
                         frame_of_spread(x, Matrix::identity(x.cols())).root);
}

// A penalty or a change point drops the density by a finite step, which no
// process can follow. It shows in the nodes' sorted depths: where a smooth
// density would thin them out, a crowd follows a gap. Infinite if none does.
double cliff_depth(const Vector& depths, double least) {
  constexpr double kWindow = 3.0;
  const auto before = [&](double depth) {
    return static_cast<int>(
        std::lower_bound(depths.begin(), depths.end(), depth) - depths.begin());
  };
  const int crowd = std::max(10, before(least) / 100);
  for (int i = before(least); i + crowd <= length(depths); ++i) {
    if (depths[i + crowd - 1] > depths[i] + kWindow / 2.0) continue;
    const int above = i - before(depths[i] - kWindow);
    if (5 * (above + 1) <= before(depths[i] + kWindow) - i)
      return depths[i] - 0.5;
  }
  return kInf;
}

class GpEmulator final : public Emulator {
 public:
  explicit GpEmulator(const Record& record)
      : settings_(record.has("settings") ? record["settings"] : record),
        on_log_(settings_["scale"].text() == "log") {
    covariance_.kernel = settings_["kernel"].text() == "matern52"
                             ? Kernel::kMatern52
                             : Kernel::kGaussian;
    covariance_.trend = on_log_;
    covariance_.fixed_noise = settings_["noise"].number();
    if (!record.has("process")) return;
    process_ = GaussianProcess(record["process"]);
    covariance_ = process_.covariance();
    fence_ = Fence(record["fence"]);
    framed_ = record["framed"].flag();
    top_ = record["top"].number();
    depth_ = record["depth"].number();
    floor_ = record["floor"].number();
    ceiling_ = record["ceiling"].number();
    reach_ = record["reach"].number();
    fall_ = record["fall"].number();
    tuned_at_ = record["tuned_at"].integer();
    compared_at_ = record["compared_at"].integer();
    if (!record.has("x")) return;
    x_ = record["x"].matrix();
    values_ = record["values"].vector();
    active_ = record["active"].indices();
    fitted_at_ = record["fitted_at"].integer();
  }

  Record snapshot() const override { return summary(false); }

  Record save() const override {
    return summary(true)
        .set("x", x_)
        .set("values", values_)
        .set("active", active_)
        .set("fitted_at", fitted_at_);
  }

  void set_frame(const Vector& centre, const Matrix& root) override {
    covariance_.set_frame({centre, root});
    framed_ = true;
  }

  void fit(const Matrix& x, const Vector& values,
           const Executor& executor) override {
    x_ = x;
    values_ = values;
    refit(executor);
  }

  void add(const Matrix& x, const Vector& values,
           const Executor& executor) override {
    if (x.rows() == 0) return;
    const Indices fresh = sequence(x_.rows(), x_.rows() + x.rows());
    x_.append(x);
    append(values_, values);
    if (process_.size() == 0 || x_.rows() > kRefitGrowth * fitted_at_ ||
        max_of(values) > top_ + 1.0) {
      refit(executor);
      return;
    }
    const Indices wanted = most_wanted(fresh);
    const bool full = process_.size() + length(wanted) > capacity();
    if (full && x_.rows() > kFullGrowth * fitted_at_) {
      refit(executor);
      return;
    }
    activate(wanted, capacity() - process_.size());
    const auto is_dead = [&](int i) { return dead(i); };
    if (!fence_.open() || std::any_of(fresh.begin(), fresh.end(), is_dead)) {
      build_fence();
    }
    bound_far_field();
  }

  Vector predict(const Matrix& x, const Executor& executor) const override {
    Vector out(x.rows(), -kInf);
    if (process_.size() == 0) return out;
    executor.for_blocks(x.rows(), 512, [&](int begin, int end) {
      const Matrix block = x.slice(begin, end);
      const Vector part = log_density(block, process_.mean(block));
      std::copy(part.begin(), part.end(), out.begin() + begin);
    });
    return out;
  }

  Vector predict_without(const Matrix& x, const Indices& own,
                         const Executor& executor) const override {
    Vector out = predict(x, executor);
    if (process_.size() == 0) return out;
    const Vector left_out =
        log_density(x_.select(active_), process_.leave_one_out());
    Indices position(x_.rows(), -1);
    for (int k = 0; k < length(active_); ++k) position[active_[k]] = k;
    for (int i = 0; i < x.rows(); ++i) {
      if (own[i] >= 0 && own[i] < x_.rows() && position[own[i]] >= 0) {
        out[i] = left_out[position[own[i]]];
      }
    }
    return out;
  }

  Vector standard_error(const Matrix& x,
                        const Executor& executor) const override {
    if (process_.size() == 0) return Vector(x.rows(), kInf);
    Vector out = process_.standard_error(x, executor);
    if (on_log_) return out;
    const Vector mean = process_.mean(x);
    for (int i = 0; i < x.rows(); ++i) {
      out[i] = mean[i] > 0.0 ? out[i] / mean[i] : kInf;
    }
    return out;
  }

 private:
  Record summary(bool with_factor) const {
    return Record()
        .set("kind", "gp")
        .set("settings", settings_)
        .set("process", process_.save(with_factor))
        .set("fence", fence_.save())
        .set("framed", framed_)
        .set("top", top_)
        .set("depth", depth_)
        .set("floor", floor_)
        .set("ceiling", ceiling_)
        .set("reach", reach_)
        .set("fall", fall_)
        .set("tuned_at", tuned_at_)
        .set("compared_at", compared_at_);
  }

  int capacity() const {
    const double given = settings_["max_nodes"].number();
    return std::isnan(given) ? kCapacity : static_cast<int>(given);
  }

  double bulk() const { return bulk_depth(x_.cols()); }
  double depth(int i) const { return top_ - values_[i]; }
  bool deep(int i) const {
    return on_log_ && depth(i) > std::min(depth_, floor_);
  }
  bool dead(int i) const { return on_log_ && depth(i) > floor_; }

  // The process models what is left over from a normal density in the frame.
  Vector prior_mean(const Matrix& z) const {
    return scaled(row_squares(z), framed_ ? -0.5 : 0.0);
  }

  GpData observations(const Indices& rows) const {
    const int n = length(rows);
    GpData data{x_.select(rows), Vector(n), Vector(n), Vector(n)};
    const Vector mean = prior_mean(covariance_.frame.whiten(data.x));
    for (int k = 0; k < n; ++k) {
      if (!on_log_) {
        data.y[k] = std::exp(-depth(rows[k]));
        continue;
      }
      // Noise grows with depth, so that far tails cannot bend the peak.
      const double clipped = std::min(depth(rows[k]), depth_);
      const double excess = std::max(clipped - bulk(), 0.0);
      data.y[k] = -clipped - mean[k];
      data.shape[k] = square(excess) / (1.0 + excess / 10.0);
      data.extra[k] = deep(rows[k]) ? square(0.15 * depth_) : 0.0;
    }
    return data;
  }

  Vector log_density(const Matrix& x, Vector mean) const {
    if (!on_log_) {
      for (double& m : mean) m = m > 0.0 ? top_ + std::log(m) : -kInf;
      return mean;
    }
    const Matrix z = process_.covariance().frame.whiten(x);
    const Vector radius = row_squares(z);
    for (int i = 0; i < x.rows(); ++i) {
      double value = mean[i] - (framed_ ? 0.5 * radius[i] : 0.0);
      if (radius[i] > square(reach_)) {
        value -= fall_ * square(std::sqrt(radius[i]) - reach_);
      }
      mean[i] = std::isnan(value) ? -kInf : top_ + std::min(value, ceiling_);
    }
    fence_.apply(z, mean);
    return mean;
  }

  // How far below the best node the bare process puts these nodes.
  Vector predicted_depth(const Indices& rows) const {
    const Matrix x = x_.select(rows);
    Vector out = process_.mean(x);
    if (on_log_)
      out = add_scaled(out, 1.0, prior_mean(covariance_.frame.whiten(x)));
    return scaled(out, -1.0);
  }

  // The candidates worth having, first those whose errors cost most.
  Indices most_wanted(const Indices& rows) const {
    const Vector predicted = predicted_depth(rows);
    Vector cost(rows.size(), -kInf);
    for (int k = 0; k < length(rows); ++k) {
      const int i = rows[k];
      if (!on_log_) {
        cost[k] = std::abs(predicted[k] + std::exp(-depth(i)));
      } else if (!dead(i) && (!deep(i) || predicted[k] < 0.8 * depth_)) {
        const double actual = std::min(depth(i), depth_);
        cost[k] = std::log(std::abs(predicted[k] - actual) + 1e-12) -
                  0.3 * std::max(std::min(predicted[k], actual) - bulk(), 0.0);
      }
    }
    Indices order = order_decreasing(cost);
    while (!order.empty() && cost[order.back()] == -kInf) order.pop_back();
    return select(rows, order);
  }

  void activate(Indices rows, int most) {
    rows.resize(std::clamp(most, 0, length(rows)));
    process_.add(observations(rows));
    append(active_, rows);
  }

  void set_depth() {
    Vector depths;
    for (const int i : order_decreasing(values_)) {
      if (depth(i) < 1e8) depths.push_back(depth(i));
    }
    depth_ = settings_.has("depth")
                 ? settings_["depth"].number()
                 : 100.0 * (bulk() + depths[depths.size() / 2]);
    floor_ = kDead * depth_;
    const double cliff = framed_ ? cliff_depth(depths, bulk() + 4.0) : kInf;
    if (cliff < floor_ && enabled("cliff_detection")) floor_ = cliff;
    ceiling_ = bulk() + std::min(depth_, depths[depths.size() / 2]);
  }

  // The Gaussian kernel is far better on a smooth density, and far worse on a
  // rough one. Left to choose, it is tried against the Matern as nodes double.
  void tune(const GpData& data, int n, const Executor& executor) {
    const double loss = covariance_.tune(data, 25, executor);
    if (settings_["kernel"].text() != "auto" || n < 20 + 5 * x_.cols() ||
        n < kCompareGrowth * compared_at_ || !enabled("kernel_choice"))
      return;
    compared_at_ = n;
    GpCovariance rival = covariance_;
    const bool smooth = rival.kernel == Kernel::kGaussian;
    rival.kernel = smooth ? Kernel::kMatern52 : Kernel::kGaussian;
    rival.metric.data() = scaled(rival.metric.data(), smooth ? 0.7 : 1.4);
    if (rival.tune(data, 15, executor) < loss) covariance_ = rival;
  }

  void refit(const Executor& executor) {
    const int d = x_.cols();
    fitted_at_ = x_.rows();
    top_ = max_of(values_);
    active_.clear();
    if (top_ == -kInf) {
      process_ = GaussianProcess(covariance_);
      return;
    }
    if (!framed_) covariance_.set_frame(frame_of_nodes(x_, values_));
    set_depth();
    const Indices near = which(x_.rows(), [&](int i) { return !deep(i); });

    // Tuning looks at a few more nodes than the quadratic has terms.
    const int n = length(near);
    if (covariance_.scales.empty() || n > kTuneGrowth * tuned_at_ ||
        n < kTuneShrinkage * tuned_at_) {
      const int most =
          std::min(capacity(), std::min(300 + d * (d + 3) / 2, 700));
      tune(observations(thinned(near, most)), n, executor);
      tuned_at_ = n;
    }

    // Past the capacity, half are spread evenly and half go where they err.
    process_ = GaussianProcess(covariance_);
    activate(n > capacity() ? thinned(near, (capacity() + 1) / 2) : near, n);
    for (int rounds = 3; rounds > 0; --rounds) {
      executor.check_interrupt();
      std::vector<bool> used(x_.rows());
      for (const int i : active_) used[i] = true;
      const Indices wanted =
          most_wanted(which(x_.rows(), [&](int i) { return !used[i]; }));
      if (wanted.empty()) break;
      activate(wanted, (capacity() - process_.size()) / rounds);
    }
    build_fence();
    bound_far_field();
  }

  // Dead nodes matter only where the process would give them mass.
  void build_fence() {
    fence_ = Fence();
    const Indices zero = which(x_.rows(), [&](int i) { return dead(i); });
    if (zero.empty() || !enabled("fence")) return;
    const Vector predicted = predicted_depth(zero);
    const Indices missed = select(zero, which(length(zero), [&](int k) {
                                    return predicted[k] < depth_;
                                  }));
    const Indices live = which(x_.rows(), [&](int i) { return !deep(i); });
    fence_ = Fence(covariance_.frame.whiten(x_.select(live)),
                   covariance_.frame.whiten(x_.select(missed)));
  }

  // Beyond the nodes, a trend that does not fall by itself is made to, so that
  // the density has a finite integral.
  void bound_far_field() {
    reach_ = std::sqrt(
        max_of(row_squares(covariance_.frame.whiten(x_.select(active_)))));
    const double rise = process_.steepest_rise() - (framed_ ? 0.5 : 0.0);
    fall_ = rise < -1e-3 ? 0.0 : 0.02 + 4.0 * std::max(rise, 0.0);
  }

  Record settings_;
  bool on_log_;
  bool framed_ = false;
  GpCovariance covariance_;
  GaussianProcess process_;
  Fence fence_;

  Matrix x_;
  Vector values_;
  Indices active_;
  int fitted_at_ = 0;
  int tuned_at_ = 0;
  int compared_at_ = 0;

  double top_ = -kInf;
  double depth_ = kInf;
  double floor_ = kInf;  // Deeper nodes count as zero density.
  double ceiling_ = 0.0;
  double reach_ = 0.0;
  double fall_ = 0.0;
};

}  // namespace

std::unique_ptr<Emulator> make_gp_emulator(const Record& record) {
  return std::make_unique<GpEmulator>(record);
}

}  // namespace radisr
