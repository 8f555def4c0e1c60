// The parametric proposals: the paper's q_par and q_aux. A new kind is one file
// behind this interface, with a line in make_proposal().
#ifndef RADISR_CORE_PAPER_PROPOSAL_H
#define RADISR_CORE_PAPER_PROPOSAL_H

#include <memory>

#include "../fields.h"
#include "../numerics/random.h"

namespace radisr::paper {

struct Box {
  Vector lower;
  Vector upper;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("lower", self.lower);
    visit("upper", self.upper);
  }

  bool contains(const Matrix& x, int row) const;
  double log_volume() const;
  // Carries points of the unit cube into the box.
  Matrix fill(Matrix unit) const;
  // Sets the log density to -Inf at the rows outside.
  void mask(const Matrix& x, Vector& log_density) const;
};

// An equal mixture of normals, or of Student-t densities, with one scale
// matrix.
struct Kernels {
  Matrix centres;
  Matrix root;
  double degrees = kInf;

  template <typename Self, typename Visit>
  static void fields(Self& self, Visit& visit) {
    visit("centres", self.centres);
    visit("root", self.root);
    visit("degrees", self.degrees);
  }

  // Row i comes from kernel from[i].
  Matrix draw(const Indices& from, Rng& rng) const;
  // Kernels in turn, in a random order.
  Indices spread(int n, Rng& rng) const;
  // `without_own` leaves out any kernel that is centred on the point itself.
  Vector log_density(const Matrix& x, bool without_own = false) const;
};

class Proposal {
 public:
  Proposal() = default;
  Proposal(const Proposal&) = delete;
  Proposal& operator=(const Proposal&) = delete;
  virtual ~Proposal() = default;

  // Model runs that it needs before it can draw; none once it is ready.
  virtual Matrix ask(Rng& /*rng*/) { return {}; }
  virtual void tell(const Matrix& /*x*/, const Vector& /*values*/,
                    Rng& /*rng*/) {}

  virtual Matrix draw(int n, Rng& rng) = 0;
  virtual Vector log_density(const Matrix& x, bool without_own) const = 0;

  // Learns from the values at its last draws. A scheme whose estimate has
  // denominators of its own returns their logs; they serve when it runs alone.
  virtual Vector adapt(const Matrix& /*x*/, const Vector& /*values*/,
                       Rng& /*rng*/) {
    return {};
  }

  virtual Record save() const = 0;
  // Enough for log_density() as it is now, or nothing if that never changes.
  virtual Record snapshot() const { return {}; }
};

// From settings, or from what save() or snapshot() gave.
std::unique_ptr<Proposal> make_proposal(const Record& record);

std::unique_ptr<Proposal> make_uniform(const Box& box);
std::unique_ptr<Proposal> make_kernels(const Kernels& kernels);
std::unique_ptr<Proposal> make_lais(const Record& record);
std::unique_ptr<Proposal> make_pmc(const Record& record);
std::unique_ptr<Proposal> make_amis(const Record& record);

}  // namespace radisr::paper

#endif
