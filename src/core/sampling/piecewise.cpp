#include "piecewise.h"

#include "../numerics/weights.h"

namespace radisr::sampling {

namespace {

// Past a stored range, and this share of it more, the emulator falls like a
// normal with the last share of it as its sd. Both are part of format 2.
constexpr double kBeyondKnown = 0.1;
constexpr double kFall = 0.08;

void rein_in(const Region& region, const Matrix& v, Vector& log_density) {
  for (int j = 0; j < length(region.known_from); ++j) {
    const double range = region.known_to[j] - region.known_from[j];
    const double from = region.known_from[j] - kBeyondKnown * range;
    const double to = region.known_to[j] + kBeyondKnown * range;
    for (int i = 0; i < v.rows(); ++i) {
      const double beyond = std::max({from - v(i, j), v(i, j) - to, 0.0});
      log_density[i] -= 0.5 * square(beyond / (kFall * range));
    }
  }
}

}  // namespace

Piecewise::Piecewise(const std::vector<Region>& regions, bool emulators)
    : regions_(regions) {
  for (const Region& region : regions) {
    parts_.push_back(region.auxiliary());
    shares_.push_back(region.share);
    if (emulators) emulators_.push_back(make_emulator(region.emulator()));
  }
  shares_ = scaled(shares_, 1.0 / sum(shares_));
}

Matrix Piecewise::draw(int n, Rng& rng) const {
  Indices counts(parts_.size(), 0);
  for (const int r : resample_systematic(shares_, n, rng)) ++counts[r];
  Matrix out(n, parts_[0].dimension());
  for (int r = 0, at = 0; r < length(parts_); at += counts[r++]) {
    if (counts[r] == 0) continue;
    const LogitPart& logit = regions_[r].logit;
    const int n_logit =
        static_cast<int>(logit.share * counts[r] + rng.uniform());
    if (n_logit > 0) out.set_slice(at, logit.draw(n_logit, rng));
    if (n_logit == counts[r]) continue;
    out.set_slice(at + n_logit, regions_[r].chart.back(
                                    parts_[r].draw(counts[r] - n_logit, rng)));
  }
  return out;
}

Emulation Piecewise::locate(const Matrix& x, Matrix* parts) const {
  const int n = x.rows();
  Emulation out{Indices(n, 0),       x,
                Matrix(n, x.cols()), Vector(n),
                Vector(n, -kInf),    Vector(n, -kInf)};
  if (parts != nullptr) *parts = Matrix(n, length(parts_));
  Vector densest(n, -kInf);
  for (int r = 0; r < length(parts_) && n > 0; ++r) {
    Vector log_jacobian;
    const Matrix v = regions_[r].chart.forward(x, log_jacobian);
    const Vector density = regions_[r].logit.mixed_into(
        add_scaled(parts_[r].log_density(v), 1.0, log_jacobian), x);
    const double log_share = std::log(shares_[r]);
    for (int i = 0; i < n; ++i) {
      const double part = log_share + density[i];
      if (parts != nullptr) (*parts)(i, r) = part;
      out.log_aux[i] = log_add(out.log_aux[i], part);
      if (r > 0 && !(part > densest[i])) continue;
      densest[i] = part;
      out.owner[i] = r;
      out.log_jacobian[i] = log_jacobian[i];
      for (int j = 0; j < x.cols(); ++j) out.v(i, j) = v(i, j);
    }
  }
  return out;
}

const Matrix& Piecewise::inputs(int region, const Emulation& e) const {
  return regions_[region].uses_network() ? e.x : e.v;
}

Vector Piecewise::predict(int region, const Emulation& e, const Indices& rows,
                          const Executor& executor) const {
  const Matrix at = inputs(region, e).select(rows);
  Vector values = emulators_[region]->predict(at, executor);
  if (regions_[region].uses_network()) return values;
  rein_in(regions_[region], at, values);
  return add_scaled(values, 1.0, select(e.log_jacobian, rows));
}

Emulation Piecewise::evaluate(const Matrix& x, const Executor& executor) const {
  constexpr int kBlock = 512;
  const int n = x.rows();
  Emulation out{Indices(n), x,         Matrix(n, x.cols()),
                Vector(n),  Vector(n), Vector(n)};
  executor.for_blocks(n, kBlock, [&](int begin, int end) {
    const Emulation part = locate(x.slice(begin, end));
    out.v.set_slice(begin, part.v);
    for (int r = 0; r < length(emulators_); ++r) {
      const Indices rows = part.rows_of(r);
      if (rows.empty()) continue;
      const Vector values = predict(r, part, rows, executor);
      for (int k = 0; k < length(rows); ++k) {
        const int i = begin + rows[k];
        out.owner[i] = r;
        out.log_aux[i] = part.log_aux[rows[k]];
        out.log_jacobian[i] = part.log_jacobian[rows[k]];
        out.log_emulated[i] =
            std::min(values[k], regions_[r].log_cap + out.log_aux[i]);
      }
    }
  });
  return out;
}

Vector Piecewise::standard_error(const Matrix& x,
                                 const Executor& executor) const {
  const Emulation e = locate(x);
  Vector out(x.rows());
  for (int r = 0; r < length(emulators_); ++r) {
    const Indices own = e.rows_of(r);
    if (own.empty()) continue;
    const Vector part =
        emulators_[r]->standard_error(inputs(r, e).select(own), executor);
    if (part.empty()) return {};
    for (int k = 0; k < length(own); ++k) out[own[k]] = part[k];
  }
  return out;
}

namespace {

struct StoredRegion : Region {
  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    stored_fields(self, visit);
  }
};

std::vector<Region> stored_regions(const Record& list) {
  const auto stored = from_record<std::vector<StoredRegion>>(list);
  return {stored.begin(), stored.end()};
}

class PiecewiseEmulator final : public FixedEmulator {
 public:
  explicit PiecewiseEmulator(const Record& record)
      : regions_(stored_regions(record["regions"])), pieces_(regions_) {}

  Vector predict(const Matrix& x, const Executor& executor) const override {
    return pieces_.evaluate(x, executor).log_emulated;
  }
  Vector standard_error(const Matrix& x,
                        const Executor& executor) const override {
    return pieces_.standard_error(x, executor);
  }
  Record save() const override { return save_piecewise(regions_); }

 private:
  std::vector<Region> regions_;
  Piecewise pieces_;
};

}  // namespace

Record save_piecewise(const std::vector<Region>& regions) {
  Record list;
  for (Region region : regions) {
    region.freeze();
    list.push(to_record(StoredRegion{std::move(region)}));
  }
  return Record().set("kind", kPiecewiseKind).set("regions", list);
}

std::unique_ptr<Emulator> open_piecewise(const Record& record) {
  return std::make_unique<PiecewiseEmulator>(record);
}

}  // namespace radisr::sampling
