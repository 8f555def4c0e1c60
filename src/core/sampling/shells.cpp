#include "shells.h"

namespace radisr::sampling {

namespace {

// Each shell around a mode is this much wider than the last, and this many are
// sent at a time.
constexpr double kWider = 3.0;
constexpr int kAbreast = 2;
// Mass matters down to this log of its share.
constexpr double kMatters = -6.0;
// The proposal misses a point at which a draw would have this log weight.
constexpr double kMissed = 4.5;
// A uniform density's precision, on a unit width.
constexpr double kUniform = 12.0;

// A point at the guess's typical distance, folded into the domain.
Vector on_shell(const Mode& guess, const Domain& domain, Rng& rng) {
  Vector z(domain.size());
  for (double& value : z) value = rng.normal();
  z = scaled(z, std::sqrt(domain.size() / dot(z, z)));
  Vector x = Frame{guess.x, guess.root}.colour(z);
  for (int j = 0; j < domain.size(); ++j) {
    if (!domain.walled(j) || (x[j] > 0.0 && x[j] < 1.0)) continue;
    x[j] = std::abs(std::remainder(x[j], 2.0));
  }
  return domain.clamp(x);
}

double log_excess(const Vector& x, double value, const Piecewise& pieces,
                  double log_z) {
  return value - pieces.locate(Matrix(1, length(x), x)).log_aux[0] - log_z;
}

}  // namespace

Mode widened(Mode guess, double factor, const Domain& domain) {
  Matrix precision = cholesky_inverse(guess.root);
  precision.data() = scaled(precision.data(), 1.0 / square(factor));
  for (int j = 0; j < domain.size(); ++j) {
    if (domain.bounded[j] == 0 && domain.family[j] == 0) continue;
    precision(j, j) += kUniform / square(domain.width(j, guess.x[j]));
  }
  guess.root = safe_root(cholesky_inverse(safe_root(precision)));
  return guess;
}

void ShellChecks::surround(const Mode& mode, const Domain& domain) {
  Mode guess = mode;
  for (int ahead = kAbreast - 1; ahead >= 0; --ahead) {
    const double before = log_determinant(guess.root);
    guess = widened(guess, kWider, domain);
    if (log_determinant(guess.root) < before + 0.5 * std::log(kWider)) return;
    waiting_.push_back({guess, ahead});
  }
}

void ShellChecks::add(const Mode& guess) { waiting_.push_back({guess, -1}); }

void ShellChecks::follow_up(const Mode& guess) {
  waiting_.insert(waiting_.begin(), {guess, -1, true});
}

bool ShellChecks::following_up() const {
  return std::any_of(waiting_.begin(), waiting_.end(),
                     [](const Shell& shell) { return shell.urgent; });
}

void ShellChecks::sift(const Piecewise& pieces, double log_z,
                       const Domain& domain, Rng& rng) {
  const auto idle = [&](const Shell& shell) {
    const Mode& guess = shell.guess;
    return shell.ahead < 0 && (guess.log_mass() < log_z + kMatters ||
                               log_excess(on_shell(guess, domain, rng),
                                          guess.value - 0.5 * domain.size(),
                                          pieces, log_z) < kMissed);
  };
  waiting_.erase(std::remove_if(waiting_.begin(), waiting_.end(), idle),
                 waiting_.end());
}

Request ShellChecks::ask(int n, const Domain& domain, Rng& rng) {
  const auto end = waiting_.begin() + std::min(n, length(waiting_));
  out_.assign(waiting_.begin(), end);
  waiting_.erase(waiting_.begin(), end);
  Request request;
  for (const Shell& shell : out_) {
    request.add(on_shell(shell.guess, domain, rng), kCheck);
  }
  return request;
}

std::vector<Mode> ShellChecks::tell(const Evaluations& seen, int at,
                                    const Piecewise& pieces, double log_z,
                                    const Domain& domain) {
  const int d = domain.size();
  std::vector<Mode> found;
  for (const Shell& shell : std::exchange(out_, {})) {
    const Vector x = seen.x.row(at);
    const double value = seen.values[at++];
    Mode guess = shell.guess;
    guess.value = value + 0.5 * d;
    // The true scale may lie halfway to the next shell's.
    const double leeway = shell.ahead < 0 ? 0.0 : 0.5 * d * std::log(kWider);
    if (guess.log_mass() + std::min(leeway, -kMatters) > log_z + kMatters &&
        log_excess(x, value, pieces, log_z) > kMissed) {
      found.push_back(guess);
    }
    if (shell.ahead != 0) continue;
    // Further out the density is lower still, so this bounds all that is left.
    double most = value;
    for (int j = 0; j < d; ++j) {
      const Vector row = guess.root.row(j);
      const double spread =
          std::pow(kWider, kAbreast + 1) * std::sqrt(dot(row, row));
      most += std::log(domain.bounded[j] != 0
                           ? 1.0
                           : std::max(domain.width(j, guess.x[j]), spread));
    }
    const bool endless = !(value < shell.guess.value - 1.0);
    if (most > log_z + kMatters && !endless) surround(guess, domain);
  }
  return found;
}

}  // namespace radisr::sampling
