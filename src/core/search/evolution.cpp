#include "evolution.h"

#include "quadratic.h"

namespace radisr::search {

namespace {

// Half as many again as Hansen's default, which noise and edges call for.
int usual_size(int d) { return 6 + static_cast<int>(4.5 * std::log(d)); }

// It learns its shape this many times as fast as Hansen advises, since it need
// not be precise, and always keeps this share of the old one.
constexpr double kHaste = 2.0;
constexpr double kLeastKept = 0.1;
// A point outside the bounds is drawn again, at most this often.
constexpr int kRedraws = 30;
// While its values differ by less than a normal's draws do, it grows by this.
constexpr double kGrowth = 1.25;
// It does not while fewer than this share of its points have any density.
constexpr double kMostlyLive = 0.75;
// It is done when so many generations, and one for each axis, gain under this.
constexpr int kPatience = 5;
constexpr double kStagnant = 0.7;
// Its first sd, if nothing better is known, as a share of each axis.
constexpr double kFirstSpread = 0.15;
// It is never wider than this share of an axis.
constexpr double kWidest = 0.4;

}  // namespace

Matrix spread_root(const Vector& x, const sampling::Domain& domain) {
  Vector sd(x.size());
  for (int j = 0; j < length(x); ++j)
    sd[j] = kFirstSpread * domain.width(j, x[j]);
  return Matrix::diagonal(sd);
}

Evolution::Evolution(const sampling::Mode& start, int width)
    : centre_(start.x),
      root_(start.root),
      n_(std::max(usual_size(length(start.x)), width)),
      path_(start.x.size()),
      white_path_(start.x.size()),
      start_(start.value) {}

sampling::Mode Evolution::mode() const {
  Matrix root = root_;
  root.data() = scaled(root.data(), size_);
  return {centre_, heights_.empty() ? start_ : heights_.back(), root};
}

// Means of a few generations, since single ones are noisy.
double Evolution::pace(int n) const {
  constexpr int kSmooth = 3;
  if (n_steps() < n + kSmooth) return kInf;
  double gain = 0.0;
  for (int k = n_steps() - kSmooth; k < n_steps(); ++k) {
    gain += (heights_[k] - heights_[k - n]) / kSmooth;
  }
  return std::isnan(gain) ? 0.0 : gain / n;
}

sampling::Request Evolution::ask(const sampling::Domain& domain, Rng& rng) {
  const int d = domain.size();
  sampling::Request request;
  steps_ = Matrix(n_, d);
  for (int i = 0; i < n_; ++i) {
    Vector step(d);
    for (int attempt = 0; attempt < kRedraws; ++attempt) {
      for (double& value : step) value = rng.normal();
      step = multiply(root_, step);
      if (domain.room(centre_, step) > size_) break;
    }
    step = scaled(step, std::min(1.0, (1.0 - 1.0 / kRedraws) *
                                          domain.room(centre_, step) / size_));
    steps_.set_row(i, step);
    request.add(add_scaled(centre_, size_, step), sampling::kStep);
  }
  return request;
}

// The rates are those of Hansen's tutorial, "The CMA Evolution Strategy".
void Evolution::tell(const Vector& values, const sampling::Domain& domain) {
  const int d = domain.size();
  // The barrier keeps it from chasing a pole at a bound, which has no mass.
  Vector merits = values;
  for (int i = 0; i < n_; ++i) {
    const Vector x = domain.clamp(add_scaled(centre_, size_, steps_.row(i)));
    merits[i] += barrier(x, domain);
  }
  const Indices order = order_decreasing(merits);
  const int n_live =
      length(which(n_, [&](int i) { return std::isfinite(values[i]); }));
  if (n_live == 0) {
    size_ /= square(kGrowth) * 2.0;
    done_ = size_ < sampling::Domain::kMargin;
    return;
  }
  Vector w(std::min(n_ / 2, n_live));
  for (int i = 0; i < length(w); ++i)
    w[i] = std::log((length(w) + 0.5) / (i + 1));
  w = scaled(w, 1.0 / sum(w));
  const Indices better(order.begin(), order.begin() + length(w));
  const Matrix chosen = steps_.select(better);
  const double effective = 1.0 / dot(w, w);
  const Vector move = multiply(w, chosen);
  centre_ = domain.clamp(add_scaled(centre_, size_, move));
  heights_.push_back(dot(w, select(values, better)));

  const double c_size = (effective + 2.0) / (d + effective + 5.0);
  const double c_path = (4.0 + effective / d) / (d + 4.0 + 2.0 * effective / d);
  const double c_one = 2.0 / (square(d + 1.3) + effective);
  const double c_many = std::min(
      1.0 - c_one, kHaste * 2.0 * (effective - 1.75 + 1.0 / effective) /
                       (square(d + 2.0) + effective));
  white_path_ = add_scaled(scaled(white_path_, 1.0 - c_size),
                           std::sqrt(c_size * (2.0 - c_size) * effective),
                           solve_lower(root_, move));
  path_ = add_scaled(scaled(path_, 1.0 - c_path),
                     std::sqrt(c_path * (2.0 - c_path) * effective), move);
  Matrix covariance = multiply_transposed(root_, root_);
  for (int j = 0; j < d; ++j) {
    for (int k = 0; k < d; ++k) {
      double many = 0.0;
      for (int i = 0; i < length(w); ++i)
        many += w[i] * chosen(i, j) * chosen(i, k);
      covariance(j, k) =
          std::max(1.0 - c_one - c_many, kLeastKept) * covariance(j, k) +
          c_one * path_[j] * path_[k] + c_many * many;
    }
  }
  root_ = safe_root(covariance);
  const double length_ratio =
      std::sqrt(dot(white_path_, white_path_) / (d - 0.5 + 0.125 / d));
  size_ *=
      std::exp(std::min(c_size / (1.0 + c_size) * (length_ratio - 1.0), 1.0));

  // Draws from a normal posterior have values with an sd of sqrt(d / 2).
  const double spread = merits[order[0]] - merits[order[n_live / 2]];
  const bool narrow =
      spread < 0.5 * std::sqrt(0.5 * d) && n_live > kMostlyLive * n_;
  if (narrow) size_ *= kGrowth;
  const Vector variances = row_squares(root_);
  for (int j = 0; j < d; ++j) {
    if (domain.bounded[j] == 0 && domain.family[j] == 0) continue;
    const double most = kWidest * domain.width(j, centre_[j]);
    const double excess = size_ * std::sqrt(variances[j]) / most;
    if (excess > 1.0) root_.set_row(j, scaled(root_.row(j), 1.0 / excess));
  }
  const int patience = kPatience + d;
  done_ = pace(patience) * patience < kStagnant &&
          (spread < 3.0 * bulk_depth(d) || pace(3 * patience) <= 0.0);
}

}  // namespace radisr::search
