// An emulator predicts the log density from nodes: points where the model ran.
// A new kind implements this interface and gets a line in make_emulator().
#ifndef RADISR_CORE_EMULATORS_EMULATOR_H
#define RADISR_CORE_EMULATORS_EMULATOR_H

#include <any>
#include <memory>
#include <stdexcept>

#include "../executor.h"
#include "../matrix.h"
#include "../record.h"

namespace radisr {

class Emulator {
 public:
  Emulator() = default;
  Emulator(const Emulator&) = delete;
  Emulator& operator=(const Emulator&) = delete;
  virtual ~Emulator() = default;

  // Sets the axes in which distance is measured: z = (x - centre) root^-T, for
  // a lower-triangular root. Call it before fit(); without it, an emulator
  // takes its axes from the nodes.
  virtual void set_frame(const Vector& centre, const Matrix& root) = 0;

  // Replaces the nodes. Values are log densities and may be -Inf. What was
  // learnt before, such as hyperparameters, is the starting point.
  virtual void fit(const Matrix& x, const Vector& values,
                   const Executor& executor) = 0;

  // Appends nodes, at less cost than fit() where the kind allows.
  virtual void add(const Matrix& x, const Vector& values,
                   const Executor& executor) = 0;

  // Log densities, one for each row. Safe to call from several threads.
  virtual Vector predict(const Matrix& x, const Executor& executor) const = 0;

  // As predict(), but row i is predicted without node own[i], counted in order
  // of arrival. Row i is that very node, or own[i] is -1.
  virtual Vector predict_without(const Matrix& x, const Indices& own,
                                 const Executor& executor) const = 0;

  // As predict_without(), at the same points as before, with only nodes added
  // since. A kind may keep in `memory`, empty at first, whatever saves it work.
  virtual Vector predict_again(const Matrix& x, const Indices& own,
                               std::any& /*memory*/,
                               const Executor& executor) const {
    return own.empty() ? predict(x, executor)
                       : predict_without(x, own, executor);
  }

  // How many points one thread best predicts at a time.
  virtual int block_size() const { return 1024; }

  // Standard errors of predict(), or nothing where the kind has none.
  virtual Vector standard_error(const Matrix& /*x*/,
                                const Executor& /*executor*/) const {
    return {};
  }

  // Everything that make_emulator() needs to carry on, bit for bit.
  virtual Record save() const = 0;

  // Enough for predict() alone, where that is smaller.
  virtual Record snapshot() const { return save(); }
};

// An emulator that predicts, and refuses whatever else it does not override, as
// one does that is put together from others.
class FixedEmulator : public Emulator {
 public:
  void set_frame(const Vector& /*centre*/, const Matrix& /*root*/) override {
    refuse();
  }
  void fit(const Matrix& /*x*/, const Vector& /*values*/,
           const Executor& /*executor*/) override {
    refuse();
  }
  void add(const Matrix& /*x*/, const Vector& /*values*/,
           const Executor& /*executor*/) override {
    refuse();
  }
  Vector predict_without(const Matrix& /*x*/, const Indices& /*own*/,
                         const Executor& /*executor*/) const override {
    refuse();
  }

 private:
  [[noreturn]] static void refuse() {
    throw std::logic_error("This emulator cannot be refitted.");
  }
};

// Builds an emulator from its settings, or from what save() or snapshot() gave.
// The field "kind" says which.
std::unique_ptr<Emulator> make_emulator(const Record& record);

}  // namespace radisr

#endif
