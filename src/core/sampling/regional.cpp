#include "regional.h"

#include "../fields.h"
#include "../numerics/mixture.h"
#include "../numerics/weights.h"

namespace radisr::sampling {

namespace {

// Part of the format: the wide component of each region's proposal, under which
// its emulator was capped.
constexpr double kWideShare = 0.12;
constexpr int kWideDegrees = 4;
constexpr double kWideReach = 1.5;

Mixture auxiliary(const Record& region) {
  std::vector<Component> all = Mixture(region["core"]).components();
  for (Component& c : all) c.weight *= 1.0 - kWideShare;
  auto wide = from_record<Frame>(region["frame"]);
  wide.root.data() = scaled(wide.root.data(),
                            1.0 + kWideReach / std::sqrt(length(wide.centre)));
  all.push_back({kWideShare, kWideDegrees, wide});
  return Mixture(std::move(all));
}

class Regional final : public FixedEmulator {
 public:
  explicit Regional(const Record& record) : record_(record) {
    for (const Record& region : record["regions"].items()) {
      parts_.push_back(auxiliary(region));
      emulators_.push_back(make_emulator(region["model"]));
      shares_.push_back(region["share"].number());
      log_caps_.push_back(region["log_cap"].number());
    }
    shares_ = scaled(shares_, 1.0 / sum(shares_));
  }

  Vector predict(const Matrix& x, const Executor& executor) const override {
    const Located at = locate(x);
    Vector out(x.rows());
    for (int r = 0; r < length(parts_); ++r) {
      const Indices rows = at.rows_of(r);
      const Vector values = emulators_[r]->predict(at.u.select(rows), executor);
      for (int k = 0; k < length(rows); ++k) {
        const int i = rows[k];
        out[i] = std::min(values[k], log_caps_[r] + at.log_aux[i]) +
                 at.log_jacobian[i];
      }
    }
    return out;
  }

  Vector standard_error(const Matrix& x,
                        const Executor& executor) const override {
    const Located at = locate(x);
    Vector out(x.rows());
    for (int r = 0; r < length(parts_); ++r) {
      const Indices rows = at.rows_of(r);
      const Vector part =
          emulators_[r]->standard_error(at.u.select(rows), executor);
      for (int k = 0; k < length(part); ++k) out[rows[k]] = part[k];
    }
    return out;
  }

  Record save() const override { return record_; }

 private:
  struct Located {
    Matrix u;
    Vector log_jacobian;
    Vector log_aux;
    Indices owner;

    Indices rows_of(int r) const {
      return which(u.rows(), [&](int i) { return owner[i] == r; });
    }
  };

  // u = log(x + below) - log(1 + above - x), where an infinite offset drops its
  // term, and two leave the axis as it is. A periodic axis is first turned.
  Located locate(const Matrix& x) const {
    const int n = x.rows();
    Located at{x, Vector(n), Vector(n, -kInf), Indices(n)};
    const Record& warp = record_["warp"];
    for (int j = 0; j < x.cols(); ++j) {
      const double shift = warp["shift"].vector()[j];
      const double below = warp["below"].vector()[j];
      const double above = warp["above"].vector()[j];
      for (int i = 0; i < n; ++i) {
        double& u = at.u(i, j);
        if (shift != 0.0) u += shift - std::floor(u + shift);
        if (below == kInf && above == kInf) continue;
        at.log_jacobian[i] +=
            std::log(1.0 / (u + below) + 1.0 / (1.0 - u + above));
        u = (below < kInf ? std::log(u + below) : 0.0) -
            (above < kInf ? std::log(1.0 - u + above) : 0.0);
      }
    }
    Vector densest(n, -kInf);
    for (int r = 0; r < length(parts_); ++r) {
      const Vector density = parts_[r].log_density(at.u);
      for (int i = 0; i < n; ++i) {
        const double part = std::log(shares_[r]) + density[i];
        at.log_aux[i] = log_add(at.log_aux[i], part);
        if (part > densest[i]) at.owner[i] = r;
        densest[i] = std::max(densest[i], part);
      }
    }
    return at;
  }

  Record record_;
  std::vector<Mixture> parts_;
  std::vector<std::unique_ptr<Emulator>> emulators_;
  Vector shares_;
  Vector log_caps_;
};

}  // namespace

std::unique_ptr<Emulator> open_regional(const Record& record) {
  return std::make_unique<Regional>(record);
}

}  // namespace radisr::sampling
