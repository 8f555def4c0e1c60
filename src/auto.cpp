// The steps of radis()'s two stages. Each takes its state and returns the next.
#include <mutex>
#include <new>

#include "core/sampling/sampling.h"
#include "core/search/search.h"
#include "glue.h"

namespace {

using radisr::Record;
using radisr::to_record;
using radisr::sampling::Mode;
using radisr::sampling::Sampler;
using radisr::search::Search;

template <typename T>
T read(SEXP value) {
  return radisr::from_record<T>(as_record(value));
}

// glibc maps each large block afresh, and unmaps it when it is freed, until it
// has freed a larger one. With the emulator's many temporary matrices, those
// page faults can take half of a run. Freeing one block of nearly the most that
// it adapts to ends that. The block is never touched, so it costs nothing.
void spare_page_faults() {
  constexpr std::size_t kBytes = std::size_t{31} << 20U;
  void* volatile block = ::operator new(kBytes, std::nothrow);
  ::operator delete(block);
}

// The problem so far and the run's limits, as R's auto_input() lists them.
class Input {
 public:
  explicit Input(SEXP input)
      : all_(as_record(input)),
        seen_(radisr::from_record<radisr::sampling::Evaluations>(all_["seen"])),
        domain_(radisr::from_record<radisr::sampling::Domain>(all_["domain"])),
        executor_(all_["threads"].integer()) {
    static std::once_flag once;
    std::call_once(once, spare_page_faults);
  }

  const Record& operator[](const char* name) const { return all_[name]; }

  radisr::search::Setting setting() const {
    return {seen_,
            domain_,
            all_["domain"]["starts"].matrix(),
            static_cast<radisr::search::Effort>(all_["effort"].integer()),
            all_["width"].integer(),
            all_["left"].integer(),
            all_["afford"].flag(),
            radisr::as_seed(all_["seed"].number())};
  }
  radisr::sampling::Context context() const {
    return {seen_, domain_, all_["emulator"], executor_,
            radisr::as_seed(all_["seed"].number())};
  }

  SEXP asked(Record state, const radisr::sampling::Request& request) const {
    return as_r(Record()
                    .set("state", std::move(state))
                    .set("points", radisr::Matrix::from_rows(request.points,
                                                             domain_.size()))
                    .set("roles", request.roles));
  }

  SEXP searched(const Search& search) const {
    return as_r(Record()
                    .set("state", to_record(search))
                    .set("status", search.status(setting())));
  }

 private:
  Record all_;
  radisr::sampling::Evaluations seen_;
  radisr::sampling::Domain domain_;
  RExecutor executor_;
};

}  // namespace

// [[Rcpp::export(rng = false)]]
SEXP cpp_search_ask(SEXP state, SEXP input) {
  const Input in(input);
  auto search = read<Search>(state);
  const radisr::sampling::Request request = search.ask(in.setting());
  return in.asked(to_record(search), request);
}

// Gives the search the answers to its last request. The `sampling` is large, so
// it is read only if a climb comes near its mass.
// [[Rcpp::export(rng = false)]]
SEXP cpp_search_tell(SEXP state, SEXP sampling, SEXP input) {
  const Input in(input);
  auto search = read<Search>(state);
  search.tell(in.setting(), [&](const radisr::Vector& x, double value) {
    return read<Sampler>(sampling).covers(x, value, in.context());
  });
  return in.searched(search);
}

// Brings the search up to date: with the draws' labels for its modes, and with
// a mode at any price.
// [[Rcpp::export(rng = false)]]
SEXP cpp_search_update(SEXP state, SEXP labels, bool make_do, SEXP input) {
  const Input in(input);
  auto search = read<Search>(state);
  search.join_hills(as_record(labels).indices());
  if (make_do) search.make_do(in.setting());
  return in.searched(search);
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_sampling_adopt(SEXP state, SEXP modes, SEXP input) {
  const Input in(input);
  auto sampler = read<Sampler>(state);
  sampler.adopt(read<std::vector<Mode>>(modes), in.context());
  return as_r(Record()
                  .set("state", to_record(sampler))
                  .set("checks", sampler.status(in.context())));
}

// Whether the last n runs show mass that the emulator lacks.
// [[Rcpp::export(rng = false)]]
bool cpp_sampling_surprised(SEXP state, int n, SEXP input) {
  const Input in(input);
  return read<Sampler>(state).underrates(n, in.context());
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_sampling_ask(SEXP state, SEXP modes, SEXP input) {
  const Input in(input);
  auto sampler = read<Sampler>(state);
  const auto found = read<std::vector<Mode>>(modes);
  sampler.adopt(found, in.context());
  sampler.audit(found, in.context());
  const radisr::sampling::Request request =
      sampler.ask(in["left"].integer(), in["width"].integer(), in.context());
  return in.asked(to_record(sampler), request);
}

// [[Rcpp::export(rng = false)]]
SEXP cpp_sampling_tell(SEXP state, SEXP places, SEXP node_rule, SEXP input) {
  const Input in(input);
  auto sampler = read<Sampler>(state);
  sampler.tell(in.context());
  return as_r(Record()
                  .set("state", to_record(sampler))
                  .set("estimate", to_record(sampler.outer().estimate()))
                  .set("log_proposal", sampler.outer().last().log_density)
                  .set("log_emulated", sampler.outer().last().log_emulated)
                  .set("labels", sampler.link(as_matrix(places), in.context()))
                  .set("checks", sampler.status(in.context()))
                  .set("passed_over", sampler.passed_over(as_record(node_rule),
                                                          in.context())));
}

// The final emulator, and about n draws from it.
// [[Rcpp::export(rng = false)]]
SEXP cpp_sampling_finish(SEXP state, SEXP modes, int n, SEXP input) {
  const Input in(input);
  auto sampler = read<Sampler>(state);
  sampler.adopt(read<std::vector<Mode>>(modes), in.context());
  return as_r(sampler.finish(n, in.context()));
}
