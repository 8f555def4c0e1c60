#include "lookup.h"

#include <cmath>

#include "../numerics/weights.h"

namespace radisr::scene {

namespace {

constexpr int kFirstTier = 1 << 13;
constexpr int kLargestTier = 1 << 19;
// Rows whose squares exceed the least by this are skipped. With six parameters
// well determined they hold a few thousandths of the weight.
constexpr float kWindow = 18.0F;
// The table serves a pixel if it gives this share of the effective rows asked.
constexpr double kEnough = 0.4;
// Resampling to this many times as many rows loses little.
constexpr double kPicksPerDraw = 2.5;

std::size_t offset(int row, int width) {
  return static_cast<std::size_t>(row) * width;
}

std::vector<Channel> channels_of(const invert::Observation& y) {
  constexpr double kLeastSd = 1e-15;
  std::vector<Channel> out;
  for (int j = 0; j < length(y.target); ++j) {
    if (std::isnan(y.target[j])) continue;
    const bool whitened = y.sd.empty();
    const double sd = whitened ? 1.0 : y.sd[j] + kLeastSd;
    const double relative = whitened ? 0.0 : y.relative[j];
    const double shift = whitened ? 0.0 : y.offset[j];
    const auto single = [](double value) {
      return static_cast<float>(std::clamp(value, -1e18, 1e18));
    };
    out.push_back(
        {j * kPack, single(y.target[j]), single(sd), single(relative),
         single(shift),
         single(1.0 / (sd + relative * std::abs(y.target[j] + shift)))});
  }
  return out;
}

int nearest_box(const std::array<float, kPack>& squares, int n) {
  return static_cast<int>(
      std::min_element(squares.begin(), squares.begin() + std::min(n, kPack)) -
      squares.begin());
}

// Halves a range of rows at the median of the channel in which, by a sample,
// they spread over the most noise levels.
struct Splitter {
  const std::vector<float>& outputs;
  const std::vector<Channel>& channels;
  std::vector<std::pair<float, int>> order;

  void halve(int begin, int end) {
    const int width = length(channels);
    const int step = std::max((end - begin) / 32, 1);
    int widest = 0;
    float most = 0.0F;
    for (int j = 0; j < width; ++j) {
      float low = outputs[offset(order[begin].second, width) + j];
      float high = low;
      for (int i = begin; i < end; i += step) {
        const float t = outputs[offset(order[i].second, width) + j];
        low = std::min(low, t);
        high = std::max(high, t);
      }
      const Channel& c = channels[j];
      const float spread =
          (high - low) /
          (c.sd + c.relative * std::abs(0.5F * (low + high) + c.offset));
      if (spread > most) {
        most = spread;
        widest = j;
      }
    }
    for (int i = begin; i < end; ++i)
      order[i].first = outputs[offset(order[i].second, width) + widest];
    std::nth_element(order.begin() + begin, order.begin() + (begin + end) / 2,
                     order.begin() + end);
  }
};

}  // namespace

struct Lookup::Search {
  Scanner scan;
  std::vector<Channel> channels;
  float least = std::numeric_limits<float>::max();
  // The rows in reach so far. Only the first `count` are in use.
  int count = 0;
  Indices rows;
  std::vector<float> squares;
  std::vector<float> products;
};

Lookup::Lookup(const Posterior& typical, const Matrix& quantiles, int rows,
               Rng& rng, const Executor& executor)
    : d_(quantiles.cols()), width_(length(typical.observation.target)) {
  for (int n = kFirstTier; length(points_) / d_ < rows;
       n = std::min(4 * n, kLargestTier)) {
    add_tier(typical, quantiles, n, Rng(rng.bits()), executor);
  }
}

void Lookup::add_tier(const Posterior& typical, const Matrix& quantiles, int n,
                      Rng rng, const Executor& executor) {
  std::vector<float> points(offset(n, d_));
  std::vector<float> outputs(offset(n, width_));
  Vector chances(n);
  executor.for_blocks(n, 2048, [&](int begin, int end) {
    Rng same = rng;
    Matrix x = sobol(end - begin, d_, same, begin);
    for (int j = 0; j < d_; ++j) {
      for (int i = 0; i < x.rows(); ++i) {
        const double at = x(i, j) * (quantiles.rows() - 1);
        const int below = std::min(static_cast<int>(at), quantiles.rows() - 2);
        const double* q = quantiles.col(j) + below;
        x(i, j) = q[0] + (at - below) * (q[1] - q[0]);
        points[offset(begin + i, d_) + j] = static_cast<float>(x(i, j));
      }
    }
    Matrix t = typical.scores(x);
    if (!typical.map.empty()) t = multiply_transposed(t, typical.map);
    Vector chance(x.rows());
    typical.forward.allow_for_failure(typical.inputs(x), chance);
    for (int i = 0; i < x.rows(); ++i) {
      chances[begin + i] = chance[i];
      for (int j = 0; j < width_; ++j)
        outputs[offset(begin + i, width_) + j] = static_cast<float>(t(i, j));
    }
  });

  const std::vector<Channel> channels = channels_of(typical.observation);
  Splitter splitter{outputs, channels, {}};
  for (int i = 0; i < n; ++i) splitter.order.emplace_back(0.0F, i);
  // Ranges that fit the cache are finished one by one.
  for (int size = n; size > kFirstTier; size /= 2) {
    executor.for_blocks(
        n, size, [&](int begin, int end) { splitter.halve(begin, end); });
  }
  executor.for_blocks(n, kFirstTier, [&](int begin, int end) {
    for (int size = kFirstTier; size > kPack; size /= 2) {
      for (int at = begin; at < end; at += size) splitter.halve(at, at + size);
    }
  });

  Tier tier{length(points_) / d_, std::vector<float>(outputs.size()), {}};
  const auto lane = [&](int i, int j) {
    return offset(i / kPack, width_ * kPack) + offset(j, kPack) + i % kPack;
  };
  const bool fails = !penalties_.empty() || sum(chances) < 0.0;
  penalties_.resize(fails ? tier.first : 0);
  for (int i = 0; i < n; ++i) {
    const int row = splitter.order[i].second;
    const float* x = points.data() + offset(row, d_);
    points_.insert(points_.end(), x, x + d_);
    if (fails) penalties_.push_back(static_cast<float>(-2.0 * chances[row]));
    for (int j = 0; j < width_; ++j)
      tier.packs[lane(i, j)] = outputs[offset(row, width_) + j];
  }
  for (int size = n / kPack, span = kPack; size > 1;
       size /= kPack, span *= kPack) {
    const std::vector<float> zeros(offset(std::max(size, kPack), width_));
    Boxes boxes{size, zeros, zeros};
    for (int box = 0; box < size; ++box) {
      for (int j = 0; j < width_; ++j) {
        float low = tier.packs[lane(box * span, j)];
        float high = low;
        for (int i = box * span; i < (box + 1) * span; ++i) {
          low = std::min(low, tier.packs[lane(i, j)]);
          high = std::max(high, tier.packs[lane(i, j)]);
        }
        boxes.middles[lane(box, j)] = 0.5F * (low + high);
        boxes.halves[lane(box, j)] = 0.5F * (high - low);
      }
    }
    tier.levels.push_back(std::move(boxes));
  }
  tiers_.push_back(std::move(tier));
}

// NOLINTNEXTLINE(misc-no-recursion): the depth is the log of the size.
void Lookup::visit(const Tier& tier, int level, int pack,
                   Search& search) const {
  const std::size_t at = offset(pack, width_ * kPack);
  std::array<float, kPack> squares{};
  if (level >= 0) {
    const Boxes& boxes = tier.levels[level];
    search.scan.boxes(search.channels, &boxes.middles[at], &boxes.halves[at],
                      squares.data());
    const int n = std::min(boxes.size, kPack);
    unsigned near =
        lanes_below(squares.data(), search.least + kWindow) & ((1U << n) - 1);
    // Waiting for memory costs more than the arithmetic.
    for (unsigned left = near; left != 0 && level == 0; left &= left - 1) {
      const int box = pack * kPack + __builtin_ctz(left);
      const float* rows = &tier.packs[offset(box, width_ * kPack)];
      for (const Channel& c : search.channels) __builtin_prefetch(rows + c.at);
    }
    // At first the nearest box leads, as it brings the window down.
    for (bool leading = search.count == 0; near != 0;) {
      const int i = leading ? nearest_box(squares, n) : __builtin_ctz(near);
      leading = false;
      near &= ~(1U << i);
      if (squares[i] < search.least + kWindow)
        visit(tier, level - 1, pack * kPack + i, search);
    }
    return;
  }
  std::array<float, kPack> products{};
  search.scan.rows(search.channels, &tier.packs[at], squares.data(),
                   products.data());
  const int first = tier.first + pack * kPack;
  for (int i = 0; i < kPack && !penalties_.empty(); ++i)
    squares[i] += penalties_[first + i];
  unsigned near = lanes_below(squares.data(), search.least + kWindow);
  if (near == 0) return;
  if (search.count + kPack > length(search.rows)) {
    const int room = std::max(2 * search.count, 1024);
    search.rows.resize(room);
    search.squares.resize(room);
    search.products.resize(room);
  }
  for (; near != 0; near &= near - 1) {
    const int i = __builtin_ctz(near);
    search.rows[search.count] = first + i;
    search.squares[search.count] = squares[i];
    search.products[search.count++] = products[i];
    search.least = std::min(search.least, squares[i]);
  }
}

int Lookup::address(const invert::Observation& y) const {
  const Tier& tier = tiers_[0];
  const std::vector<Channel> channels = channels_of(y);
  std::array<float, kPack> squares{};
  int pack = 0;
  for (int level = length(tier.levels) - 1; level >= 0; --level) {
    const Boxes& boxes = tier.levels[level];
    const std::size_t at = offset(pack, width_ * kPack);
    scanner().boxes(channels, &boxes.middles[at], &boxes.halves[at],
                    squares.data());
    pack = pack * kPack + nearest_box(squares, boxes.size);
  }
  return pack;
}

Reading Lookup::weigh(const invert::Observation& y, double ess, double hopeless,
                      Rng& rng) const {
  Search search;
  search.scan = scanner();
  search.channels = channels_of(y);
  Reading out;
  Cloud& cloud = out.cloud;
  Vector weights;
  double total = 0.0;
  double read = 0.0;
  for (const Tier& tier : tiers_) {
    visit(tier, length(tier.levels) - 1, 0, search);
    read += static_cast<double>(tier.packs.size()) / width_;
    weights.resize(search.count);
    for (int i = 0; i < search.count; ++i)
      weights[i] = 0.5 * (search.least - search.squares[i]);
    exp_in_place(weights.data(), search.count);
    double second = 0.0;
    total = 0.0;
    for (int i = 0; i < search.count; ++i) {
      weights[i] /= search.products[i];
      total += weights[i];
      second += square(weights[i]);
    }
    if (!(total > 0.0 && second < kInf)) return {};
    cloud.ess = square(total) / second;
    if (cloud.ess >= ess || search.least + y.rest > hopeless) break;
  }
  double log_unit = y.constant - 0.5 * (search.least + y.rest);
  for (const Channel& channel : search.channels)
    log_unit += std::log(channel.unit);
  cloud.log_z = log_unit + std::log(total / read);
  cloud.variance = 1.0 / cloud.ess;
  const auto point = [&](int i) {
    return points_.data() + offset(search.rows[i], d_);
  };
  const float* top = point(which_max(weights));
  out.best.assign(top, top + d_);
  out.serves = cloud.ess >= kEnough * ess;
  if (!out.serves) {
    for (double& weight : weights) weight = std::sqrt(weight);
    cloud.ess = square(sum(weights)) / total;
  }
  const int n = static_cast<int>(kPicksPerDraw * ess);
  cloud.ess = std::min<double>(cloud.ess, n);
  const Indices picks = resample_systematic(weights, n, rng);
  for (const int pick : picks) __builtin_prefetch(point(pick));
  cloud.x = Matrix(n, d_);
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < d_; ++j) cloud.x(i, j) = point(picks[i])[j];
  }
  cloud.weights.assign(n, 1.0 / n);
  if (out.serves && !y.covariates.empty()) {
    for (const int pick : picks)
      out.log_likelihood.push_back(log_unit + std::log(weights[pick]));
  }
  return out;
}

}  // namespace radisr::scene
