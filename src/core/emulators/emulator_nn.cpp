#include "emulator_nn.h"

#include "../fields.h"
#include "../numerics/linalg.h"
#include "../numerics/neighbours.h"
#include "../numerics/weights.h"
#include "nodes.h"

namespace radisr {

namespace {

class NnEmulator final : public Emulator {
 public:
  explicit NnEmulator(const Record& record)
      : settings_(record.has("settings") ? record["settings"] : record),
        k_(settings_["k"].integer()) {
    if (!record.has("x")) return;
    frame_ = from_record<Frame>(record["frame"]);
    framed_ = record["framed"].flag();
    x_ = record["x"].matrix();
    values_ = record["values"].vector();
    search_.add(frame_.whiten(x_));
  }

  Record save() const override {
    return Record()
        .set("kind", "nn")
        .set("settings", settings_)
        .set("frame", to_record(frame_))
        .set("framed", framed_)
        .set("x", x_)
        .set("values", values_);
  }

  void set_frame(const Vector& centre, const Matrix& root) override {
    frame_ = {centre, root};
    framed_ = true;
  }

  void fit(const Matrix& x, const Vector& values,
           const Executor& executor) override {
    if (!framed_) frame_ = frame_of_spread(x, Matrix::identity(x.cols()));
    x_ = Matrix();
    values_.clear();
    search_ = Neighbours();
    add(x, values, executor);
  }

  void add(const Matrix& x, const Vector& values,
           const Executor& /*executor*/) override {
    x_.append(x);
    append(values_, values);
    search_.add(frame_.whiten(x));
  }

  Vector predict(const Matrix& x, const Executor& executor) const override {
    return predict_without(x, {}, executor);
  }

  Vector predict_without(const Matrix& x, const Indices& own,
                         const Executor& executor) const override {
    Vector out(x.rows(), -kInf);
    if (values_.empty()) return out;
    const int k = std::min(k_, length(values_));

    executor.for_blocks(x.rows(), block_size(), [&](int begin, int end) {
      average(search_.nearest(frame_.whiten(x.slice(begin, end)), k,
                              own.empty() ? nullptr : &own[begin]),
              &out[begin]);
    });
    return out;
  }

  // Only the new nodes are searched.
  Vector predict_again(const Matrix& x, const Indices& own, std::any& memory,
                       const Executor& executor) const override {
    constexpr int kBlock = 1024;
    if (k_ > length(values_)) return predict_without(x, own, executor);
    if (!memory.has_value()) {
      memory = Memory{0, std::vector<Found>((x.rows() + kBlock - 1) / kBlock)};
    }
    auto& known = std::any_cast<Memory&>(memory);
    Neighbours fresh;
    fresh.add(frame_.whiten(x_.slice(known.n_nodes, x_.rows())));
    Vector out(x.rows());
    executor.for_blocks(x.rows(), kBlock, [&](int begin, int end) {
      Found& found = known.blocks[begin / kBlock];
      if (known.n_nodes == 0) found = Found(end - begin, k_);
      fresh.improve(frame_.whiten(x.slice(begin, end)), known.n_nodes,
                    own.empty() ? nullptr : &own[begin], found);
      average(found, &out[begin]);
    });
    known.n_nodes = x_.rows();
    return out;
  }

  int block_size() const override { return search_.block_size(); }

 private:
  struct Memory {
    int n_nodes;
    std::vector<Found> blocks;
  };

  // The log of the mean density of each query's neighbours.
  void average(const Found& found, double* out) const {
    for (int at = 0; at < length(found.ids); at += found.k, ++out) {
      *out = found.ids[at] < 0 ? -kInf : values_[found.ids[at]];
      int count = 1;
      for (; count < found.k && found.ids[at + count] >= 0; ++count) {
        *out = log_add(*out, values_[found.ids[at + count]]);
      }
      if (count > 1) *out -= std::log(count);
    }
  }

  Record settings_;
  int k_;
  bool framed_ = false;
  Frame frame_;
  Matrix x_;
  Vector values_;
  Neighbours search_;
};

}  // namespace

std::unique_ptr<Emulator> make_nn_emulator(const Record& record) {
  return std::make_unique<NnEmulator>(record);
}

}  // namespace radisr
