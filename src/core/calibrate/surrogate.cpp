#include "surrogate.h"

#include "../ablation.h"

namespace radisr::calibrate {

namespace {

// How wide a gap parts two local emulators, as for a Partition.
constexpr double kFarApart = 4.0;
constexpr int kBlock = 192;

}  // namespace

Surrogate::Surrogate(const Target& target, const TrainingGoal& goal,
                     const Matrix& sample, const Surrogate& last)
    : parts_(target.axes, sample, kFarApart) {
  if (parts_.size() > 1 && !enabled("local_emulators")) parts_ = {};
  const Indices all = sequence(0, length(goal.fits));
  const Matrix u = target.runs.points(all);
  const std::vector<Indices> samples = parts_.split(sample);
  const std::vector<Indices> runs = parts_.split(u);
  const auto are_enough = [&](const Indices& rows) {
    return std::count_if(rows.begin(), rows.end(), [&](int row) {
             return goal.fits[row] > -kInf;
           }) > target.d();
  };
  for (int k = 0; k < parts_.size(); ++k) {
    // A long search leaves many runs that are far off, and only blur the rest.
    const Indices near =
        Box(target.axes, sample.select(samples[k])).holds(u.select(runs[k]));
    Indices rows =
        select(runs[k], which(length(runs[k]), [&](int i) {
                 return std::binary_search(near.begin(), near.end(), i) ||
                        target.runs.is_from_round(runs[k][i]);
               }));
    if (!are_enough(rows)) rows = are_enough(runs[k]) ? runs[k] : all;
    const TrainingSet training_set(target, goal, std::move(rows));
    locals_.emplace_back(training_set, sample.select(samples[k]),
                         last.empty()
                             ? LocalEmulator()
                             : last.local_at(u.row(training_set.ranked()[0])));
  }
}

int Surrogate::n_nodes() const {
  int n = 0;
  for (const LocalEmulator& local : locals_) n += local.n_nodes();
  return n;
}

const LocalEmulator& Surrogate::local_at(const Vector& u) const {
  const std::vector<Indices> parts = parts_.split(one_row(u));
  return locals_[which(length(parts),
                       [&](int k) { return !parts[k].empty(); })[0]];
}

template <typename Each>
Vector Surrogate::gather(const Matrix& u, Each each) const {
  Vector out(u.rows());
  const std::vector<Indices> parts = parts_.split(u);
  for (int k = 0; k < length(parts); ++k) {
    if (parts[k].empty()) continue;
    const Vector own = each(locals_[k], u.select(parts[k]), parts[k]);
    for (int i = 0; i < length(own); ++i) out[parts[k][i]] = own[i];
  }
  return out;
}

Vector Surrogate::log_likelihood(const Target& target,
                                 const std::vector<Query>& queries) const {
  return gather(queries[0].u, [&](const LocalEmulator& local, const Matrix& u,
                                  const Indices& rows) {
    Matrix predicted(u.rows(), local.emulator().n_scores() + 1);
    target.executor.for_blocks(u.rows(), kBlock, [&](int begin, int end) {
      predicted.set_slice(begin, local.predict(u.slice(begin, end)));
    });
    Vector best(u.rows(), -kInf);
    for (const Query& query : queries) {
      const Vector own =
          local.log_likelihood(target, predicted, query.select(rows));
      for (int i = 0; i < u.rows(); ++i) best[i] = std::max(best[i], own[i]);
    }
    return best;
  });
}

Matrix Surrogate::outputs(const Matrix& u) const {
  Matrix out;
  const std::vector<Indices> parts = parts_.split(u);
  for (int k = 0; k < length(parts); ++k) {
    const Matrix own = locals_[k].emulator()(u.select(parts[k]));
    if (k == 0) out = Matrix(own.rows(), u.rows());
    for (int i = 0; i < own.cols(); ++i) {
      std::copy_n(own.col(i), own.rows(), out.col(parts[k][i]));
    }
  }
  return out;
}

Vector Surrogate::log_chance(const Matrix& u) const {
  return gather(
      u, [](const LocalEmulator& local, const Matrix& own, const Indices&) {
        return local.classifier().log_chance(own);
      });
}

Vector Surrogate::variance(const Matrix& u) const {
  return gather(
      u, [](const LocalEmulator& local, const Matrix& own, const Indices&) {
        if (!local.emulator().has_network())
          return local.emulator().process().variance(own);
        Vector spread;
        local.emulator().scores(own, &spread);
        return spread;
      });
}

// Each local emulator has its share of the rows, or more if that is small.
Indices Surrogate::least_certain(const Matrix& u, int n) const {
  const std::vector<Indices> parts = parts_.split(u);
  Vector shares;
  for (const Indices& rows : parts) shares.push_back(std::sqrt(length(rows)));
  Indices out;
  for (int k = 0; k < length(parts); ++k) {
    if (parts[k].empty()) continue;
    const OutputEmulator& own = locals_[k].emulator();
    const int size = static_cast<int>(std::ceil(n * shares[k] / sum(shares)));
    append(out, own.has_network()
                    ? head(parts[k], size)
                    : select(parts[k], own.process().least_certain(
                                           u.select(parts[k]), size)));
  }
  return head(out, n);
}

}  // namespace radisr::calibrate
