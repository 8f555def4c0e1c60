#include "regional.h"

#include "../numerics/weights.h"

namespace radisr {

Atlas::Atlas(const std::vector<Region>& regions, const Emulator* shared) {
  for (const Region& region : regions) {
    parts_.push_back(region.auxiliary());
    frames_.push_back(region.frame);
    log_levels_.push_back(region.log_mass - std::log(region.share));
    shares_.push_back(region.share);
    log_caps_.push_back(region.log_cap);
    if (shared == nullptr) owned_.push_back(make_emulator(region.model));
    emulators_.push_back(shared == nullptr ? owned_.back().get() : shared);
  }
  shares_ = scaled(shares_, 1.0 / sum(shares_));
}

Matrix Atlas::draw(int n, Rng& rng) const {
  Indices counts(parts_.size(), 0);
  for (const int r : resample_systematic(shares_, n, rng)) ++counts[r];
  Matrix out(n, parts_[0].dimension());
  for (int r = 0, at = 0; r < length(parts_); at += counts[r++]) {
    if (counts[r] > 0) out.set_slice(at, parts_[r].draw(counts[r], rng));
  }
  return out;
}

Matrix Atlas::log_parts(const Matrix& x) const {
  Matrix out(x.rows(), length(parts_));
  for (int r = 0; r < out.cols(); ++r) {
    const Vector density = parts_[r].log_density(x);
    const double log_share = std::log(shares_[r]);
    for (int i = 0; i < x.rows(); ++i) out(i, r) = log_share + density[i];
  }
  return out;
}

Emulation Atlas::locate(const Matrix& x) const {
  const Matrix parts = log_parts(x);
  Emulation out{Indices(x.rows(), 0), parts.column(0), Vector(x.rows())};
  for (int r = 1; r < parts.cols(); ++r) {
    for (int i = 0; i < x.rows(); ++i) {
      if (parts(i, r) > parts(i, out.owner[i])) out.owner[i] = r;
      out.log_aux[i] = log_add(out.log_aux[i], parts(i, r));
    }
  }
  return out;
}

Emulation Atlas::evaluate(const Matrix& x, const Executor& executor) const {
  Emulation out{Indices(x.rows()), Vector(x.rows()), Vector(x.rows())};
  executor.for_blocks(x.rows(), 512, [&](int begin, int end) {
    const Matrix block = x.slice(begin, end);
    const Emulation part = locate(block);
    for (int r = 0; r < length(emulators_); ++r) {
      const Indices rows =
          which(block.rows(), [&](int i) { return part.owner[i] == r; });
      if (rows.empty()) continue;
      const Vector values =
          emulators_[r]->predict(block.select(rows), executor);
      for (int k = 0; k < length(rows); ++k) {
        const int i = begin + rows[k];
        out.owner[i] = r;
        out.log_aux[i] = part.log_aux[rows[k]];
        out.log_emulated[i] =
            std::min(values[k], log_caps_[r] + out.log_aux[i]);
      }
    }
  });
  return out;
}

Vector Atlas::standard_error(const Matrix& x, const Executor& executor) const {
  const Indices owner = locate(x).owner;
  Vector out(x.rows());
  for (int r = 0; r < length(emulators_); ++r) {
    const Indices rows = which(x.rows(), [&](int i) { return owner[i] == r; });
    if (rows.empty()) continue;
    const Vector part = emulators_[r]->standard_error(x.select(rows), executor);
    if (part.empty()) return {};
    for (int k = 0; k < length(rows); ++k) out[rows[k]] = part[k];
  }
  return out;
}

void Atlas::doubt(const Matrix& x, Emulation& e,
                  const Executor& executor) const {
  const int d = x.cols();
  const double rim = square(std::sqrt(d) + 1.0);
  const double high = std::log(2.0) - 0.5 * d * std::log(flattening(d));
  const double low = -2.5;
  for (int r = 0; r < length(emulators_); ++r) {
    const auto above = [&](int i) {
      return e.log_emulated[i] - e.log_aux[i] - log_levels_[r];
    };
    Indices rows = which(
        x.rows(), [&](int i) { return e.owner[i] == r && above(i) > low; });
    const Vector radius = row_squares(frames_[r].whiten(x.select(rows)));
    rows = select(rows, which(length(rows), [&](int k) {
                    return radius[k] > rim || above(rows[k]) > high;
                  }));
    if (rows.empty()) continue;
    const Vector error =
        emulators_[r]->standard_error(x.select(rows), executor);
    for (int k = 0; k < length(error); ++k) {
      e.log_emulated[rows[k]] -=
          std::clamp(error[k] - 0.8, 0.0, above(rows[k]) - low);
    }
  }
}

namespace {

class RegionalEmulator final : public FixedEmulator {
 public:
  explicit RegionalEmulator(const Record& record)
      : record_(record),
        atlas_(from_record<std::vector<Region>>(record["regions"])),
        warp_(from_record<Warp>(record["warp"])) {}

  Vector predict(const Matrix& x, const Executor& executor) const override {
    return add_scaled(atlas_.evaluate(warp_.forward(x), executor).log_emulated,
                      1.0, warp_.log_jacobian(x));
  }
  Vector standard_error(const Matrix& x,
                        const Executor& executor) const override {
    return atlas_.standard_error(warp_.forward(x), executor);
  }
  Record save() const override { return record_; }

 private:
  Record record_;
  Atlas atlas_;
  Warp warp_;
};

}  // namespace

Record save_regional_emulator(const std::vector<Region>& regions,
                              const Warp& warp) {
  return Record()
      .set("kind", "regional")
      .set("regions", to_record(regions))
      .set("warp", to_record(warp));
}

std::unique_ptr<Emulator> load_regional_emulator(const Record& record) {
  return std::make_unique<RegionalEmulator>(record);
}

}  // namespace radisr
