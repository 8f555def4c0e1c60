#include "scouts.h"

namespace radisr::sampling {

namespace {

// Each shelf around a mode is this much wider than the last, and this many are
// sent at a time.
constexpr double kWider = 3.0;
constexpr int kAbreast = 2;
// Mass matters down to this log of its share.
constexpr double kMatters = -6.0;
// The proposal misses a point at which a draw would have this log weight.
constexpr double kMissed = 4.5;
// A uniform density's precision, on a unit width.
constexpr double kUniform = 12.0;

// A point at the shelf's typical distance, folded into the domain.
Vector scout(const Summit& shelf, const Domain& domain, Rng& rng) {
  Vector z(domain.size());
  for (double& value : z) value = rng.normal();
  z = scaled(z, std::sqrt(domain.size() / dot(z, z)));
  Vector x = Frame{shelf.x, shelf.root}.colour(z);
  for (int j = 0; j < domain.size(); ++j) {
    if (!domain.walled(j) || (x[j] > 0.0 && x[j] < 1.0)) continue;
    x[j] = std::abs(std::remainder(x[j], 2.0));
  }
  return domain.clamp(x);
}

double log_excess(const Vector& x, double value, const Atlas& atlas,
                  double log_z) {
  return value - atlas.locate(Matrix(1, length(x), x)).log_aux[0] - log_z;
}

}  // namespace

Summit widened(Summit shelf, double factor, const Domain& domain) {
  Matrix precision = cholesky_inverse(shelf.root);
  precision.data() = scaled(precision.data(), 1.0 / square(factor));
  for (int j = 0; j < domain.size(); ++j) {
    if (domain.bounded[j] == 0 && domain.family[j] == 0) continue;
    precision(j, j) += kUniform / square(domain.width(j, shelf.x[j]));
  }
  shelf.root = safe_root(cholesky_inverse(safe_root(precision)));
  return shelf;
}

void Scouts::surround(const Summit& summit, const Domain& domain) {
  Summit shelf = summit;
  for (int ahead = kAbreast - 1; ahead >= 0; --ahead) {
    const double before = log_determinant(shelf.root);
    shelf = widened(shelf, kWider, domain);
    if (log_determinant(shelf.root) < before + 0.5 * std::log(kWider)) return;
    waiting_.push_back({shelf, ahead});
  }
}

void Scouts::visit(const Summit& shelf) { waiting_.push_back({shelf, -1}); }

void Scouts::follow_up(const Summit& shelf) {
  waiting_.insert(waiting_.begin(), {shelf, -1, true});
}

bool Scouts::following_up() const {
  return std::any_of(waiting_.begin(), waiting_.end(),
                     [](const Errand& errand) { return errand.urgent; });
}

void Scouts::sift(const Atlas& atlas, double log_z, const Domain& domain,
                  Rng& rng) {
  const auto idle = [&](const Errand& errand) {
    const Summit& shelf = errand.shelf;
    return errand.ahead < 0 && (shelf.log_mass() < log_z + kMatters ||
                                log_excess(scout(shelf, domain, rng),
                                           shelf.value - 0.5 * domain.size(),
                                           atlas, log_z) < kMissed);
  };
  waiting_.erase(std::remove_if(waiting_.begin(), waiting_.end(), idle),
                 waiting_.end());
}

Request Scouts::ask(int n, bool all, const Domain& domain, Rng& rng) {
  std::vector<Errand> later;
  for (const Errand& errand : waiting_) {
    const bool now =
        length(out_) < n && (all || errand.urgent || errand.ahead >= 0);
    (now ? out_ : later).push_back(errand);
  }
  waiting_ = std::move(later);
  Request request;
  for (const Errand& errand : out_) {
    request.add(scout(errand.shelf, domain, rng), kScout);
  }
  return request;
}

std::vector<Summit> Scouts::tell(const Evaluations& seen, int at,
                                 const Atlas& atlas, double log_z,
                                 const Domain& domain) {
  const int d = domain.size();
  std::vector<Summit> found;
  for (const Errand& errand : std::exchange(out_, {})) {
    const Vector x = seen.x.row(at);
    const double value = seen.values[at++];
    Summit shelf = errand.shelf;
    shelf.value = value + 0.5 * d;
    // The true scale may lie halfway to the next shelf's.
    const double leeway = errand.ahead < 0 ? 0.0 : 0.5 * d * std::log(kWider);
    if (shelf.log_mass() + std::min(leeway, -kMatters) > log_z + kMatters &&
        log_excess(x, value, atlas, log_z) > kMissed) {
      found.push_back(shelf);
    }
    if (errand.ahead != 0) continue;
    // Further out the density is lower still, so this bounds all that is left.
    double most = value;
    for (int j = 0; j < d; ++j) {
      const Vector row = shelf.root.row(j);
      const double spread =
          std::pow(kWider, kAbreast + 1) * std::sqrt(dot(row, row));
      most += std::log(domain.bounded[j] != 0
                           ? 1.0
                           : std::max(domain.width(j, shelf.x[j]), spread));
    }
    const bool endless = !(value < errand.shelf.value - 1.0);
    if (most > log_z + kMatters && !endless) surround(shelf, domain);
  }
  return found;
}

}  // namespace radisr::sampling
