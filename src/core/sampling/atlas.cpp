#include "atlas.h"

#include "../numerics/weights.h"

namespace radisr::sampling {

Atlas::Atlas(const std::vector<Region>& regions, bool emulators)
    : regions_(regions) {
  for (const Region& region : regions) {
    parts_.push_back(region.auxiliary());
    shares_.push_back(region.share);
    if (emulators) emulators_.push_back(make_emulator(region.model));
  }
  shares_ = scaled(shares_, 1.0 / sum(shares_));
}

Matrix Atlas::draw(int n, Rng& rng) const {
  Indices counts(parts_.size(), 0);
  for (const int r : resample_systematic(shares_, n, rng)) ++counts[r];
  Matrix out(n, parts_[0].dimension());
  for (int r = 0, at = 0; r < length(parts_); at += counts[r++]) {
    if (counts[r] == 0) continue;
    const WallPart& wall = regions_[r].wall;
    const int walled = static_cast<int>(wall.share * counts[r] + rng.uniform());
    if (walled > 0) out.set_slice(at, wall.draw(walled, rng));
    if (walled == counts[r]) continue;
    out.set_slice(at + walled, regions_[r].chart.back(
                                   parts_[r].draw(counts[r] - walled, rng)));
  }
  return out;
}

Emulation Atlas::locate(const Matrix& x, Matrix* parts) const {
  const int n = x.rows();
  Emulation out{Indices(n, 0), Matrix(n, x.cols()), Vector(n), Vector(n, -kInf),
                Vector(n, -kInf)};
  if (parts != nullptr) *parts = Matrix(n, length(parts_));
  Vector densest(n, -kInf);
  for (int r = 0; r < length(parts_) && n > 0; ++r) {
    Vector log_jacobian;
    const Matrix v = regions_[r].chart.forward(x, log_jacobian);
    const Vector density = regions_[r].wall.mixed_into(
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

Emulation Atlas::evaluate(const Matrix& x, const Executor& executor) const {
  constexpr int kBlock = 512;
  const int n = x.rows();
  Emulation out{Indices(n), Matrix(n, x.cols()), Vector(n), Vector(n),
                Vector(n)};
  executor.for_blocks(n, kBlock, [&](int begin, int end) {
    const Emulation part = locate(x.slice(begin, end));
    out.v.set_slice(begin, part.v);
    for (int r = 0; r < length(emulators_); ++r) {
      const Indices rows = part.rows_of(r);
      if (rows.empty()) continue;
      const Matrix v = part.v.select(rows);
      Vector values = emulators_[r]->predict(v, executor);
      regions_[r].rein_in(v, values);
      for (int k = 0; k < length(rows); ++k) {
        const int i = begin + rows[k];
        out.owner[i] = r;
        out.log_aux[i] = part.log_aux[rows[k]];
        out.log_jacobian[i] = part.log_jacobian[rows[k]];
        out.log_emulated[i] = std::min(values[k] + out.log_jacobian[i],
                                       regions_[r].log_cap + out.log_aux[i]);
      }
    }
  });
  return out;
}

Vector Atlas::standard_error(const Emulation& e, const Indices& rows,
                             const Executor& executor) const {
  Vector out(rows.size());
  for (int r = 0; r < length(emulators_); ++r) {
    const Indices own =
        which(length(rows), [&](int k) { return e.owner[rows[k]] == r; });
    if (own.empty()) continue;
    const Vector part =
        emulators_[r]->standard_error(e.v.select(select(rows, own)), executor);
    if (part.empty()) return {};
    for (int k = 0; k < length(own); ++k) out[own[k]] = part[k];
  }
  return out;
}

namespace {

class AtlasEmulator final : public FixedEmulator {
 public:
  explicit AtlasEmulator(const Record& record)
      : regions_(from_record<std::vector<Region>>(record["regions"])),
        atlas_(regions_) {}

  Vector predict(const Matrix& x, const Executor& executor) const override {
    return atlas_.evaluate(x, executor).log_emulated;
  }
  Vector standard_error(const Matrix& x,
                        const Executor& executor) const override {
    return atlas_.standard_error(atlas_.locate(x), sequence(0, x.rows()),
                                 executor);
  }
  Record save() const override { return save_atlas(regions_); }

 private:
  std::vector<Region> regions_;
  Atlas atlas_;
};

}  // namespace

Record save_atlas(const std::vector<Region>& regions) {
  return Record().set("kind", "atlas").set("regions", to_record(regions));
}

std::unique_ptr<Emulator> open_atlas(const Record& record) {
  return std::make_unique<AtlasEmulator>(record);
}

}  // namespace radisr::sampling
