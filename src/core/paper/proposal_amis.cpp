// Adaptive multiple importance sampling: one normal, matched to the moments of
// all its draws so far, each weighed against the mixture of all its past forms.
#include "../numerics/linalg.h"
#include "../numerics/weights.h"
#include "proposal.h"

namespace radisr::paper {

namespace {

struct Past {
  std::vector<Kernels> forms;
  Vector log_counts;
  Matrix x;
  Vector values;
  Vector log_mixture;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("forms", self.forms);
    visit("log_counts", self.log_counts);
    visit("x", self.x);
    visit("values", self.values);
    visit("log_mixture", self.log_mixture);
  }
};

class Amis final : public Proposal {
 public:
  explicit Amis(const Record& record)
      : state_(record), kernel_(from_record<Kernels>(record)) {
    if (record.has("past")) past_ = from_record<Past>(record["past"]);
  }

  Matrix draw(int n, Rng& rng) override {
    if (kernel_.centres.rows() == 0) {
      kernel_.centres = make_uniform(from_record<Box>(state_))->draw(1, rng);
    }
    return kernel_.draw(Indices(n, 0), rng);
  }

  Vector log_density(const Matrix& x, bool /*without_own*/) const override {
    return kernel_.log_density(x);
  }

  Vector adapt(const Matrix& x, const Vector& values, Rng& /*rng*/) override {
    if (x.rows() == 0) return {};
    const int first = past_.x.rows();
    past_.forms.push_back(kernel_);
    past_.log_counts.push_back(std::log(x.rows()));
    past_.x.append(x);
    append(past_.values, values);
    past_.log_mixture.resize(past_.x.rows(), -kInf);
    for (int t = 0; t < length(past_.forms); ++t) {
      const int from = t + 1 == length(past_.forms) ? 0 : first;
      const Vector density =
          past_.forms[t].log_density(from == 0 ? past_.x : x);
      for (int i = 0; i < length(density); ++i) {
        double& total = past_.log_mixture[from + i];
        total = log_add(total, past_.log_counts[t] + density[i]);
      }
    }
    if (max_of(past_.values) == -kInf) return {};
    const Vector logs = add_scaled(past_.values, -1.0, past_.log_mixture);
    const Moments moments = weighted_moments(past_.x, normalised(logs));
    kernel_.centres.set_row(0, moments.mean);
    // A covariance from fewer draws would be flat in some direction.
    if (state_["adapt_sd"].flag() &&
        effective_size(logs) > 10.0 * (x.cols() + 1)) {
      kernel_.root = safe_root(moments.covariance);
    }
    return {};
  }

  Record save() const override {
    return Record(state_)
        .set("centres", kernel_.centres)
        .set("root", kernel_.root)
        .set("past", to_record(past_));
  }
  Record snapshot() const override { return make_kernels(kernel_)->save(); }

 private:
  Record state_;
  Kernels kernel_;
  Past past_;
};

}  // namespace

std::unique_ptr<Proposal> make_amis(const Record& record) {
  return std::make_unique<Amis>(record);
}

}  // namespace radisr::paper
