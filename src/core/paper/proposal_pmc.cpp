// Population Monte Carlo: normal kernels, whose centres are resampled from
// their own weighted draws. A draw is weighed against its own kernel, or in the
// deterministic-mixture form against them all.
#include "../numerics/weights.h"
#include "proposal.h"

namespace radisr::paper {

namespace {

class Pmc final : public Proposal {
 public:
  explicit Pmc(const Record& record)
      : state_(record), kernels_(from_record<Kernels>(record)) {}

  Matrix draw(int n, Rng& rng) override {
    if (kernels_.centres.rows() == 0) {
      kernels_.centres = make_uniform(from_record<Box>(state_))
                             ->draw(state_["n"].integer(), rng);
    }
    const Indices from = kernels_.spread(n, rng);
    state_.set("from", from);
    return kernels_.draw(from, rng);
  }

  Vector log_density(const Matrix& x, bool /*without_own*/) const override {
    return kernels_.log_density(x);
  }

  Vector adapt(const Matrix& x, const Vector& values, Rng& rng) override {
    Vector denominators;
    if (state_["mixture"].flag()) {
      denominators = kernels_.log_density(x);
    } else {
      Matrix offsets = kernels_.centres.select(state_["from"].indices());
      offsets.data() = add_scaled(x.data(), -1.0, offsets.data());
      denominators =
          Kernels{Matrix(1, x.cols()), kernels_.root}.log_density(offsets);
    }
    if (max_of(values) > -kInf) {
      const Vector weights = normalised(add_scaled(values, -1.0, denominators));
      kernels_.centres =
          x.select(resample_multinomial(weights, kernels_.centres.rows(), rng));
    }
    return denominators;
  }

  Record save() const override {
    return Record(state_).set("centres", kernels_.centres);
  }
  Record snapshot() const override { return make_kernels(kernels_)->save(); }

 private:
  Record state_;
  Kernels kernels_;
};

}  // namespace

std::unique_ptr<Proposal> make_pmc(const Record& record) {
  return std::make_unique<Pmc>(record);
}

}  // namespace radisr::paper
