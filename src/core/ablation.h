// The switches of the ablation benchmark, `inst/bench/ablation.R`.
//
// Each mechanism of the method asks `enabled()` at the moment that it would
// act. In the package that is the constant `true`. The benchmark compiles a
// copy with RADISR_ABLATION, in which it can switch one mechanism off.
#ifndef RADISR_CORE_ABLATION_H
#define RADISR_CORE_ABLATION_H

#ifdef RADISR_ABLATION
#include <cstdlib>
#include <string>
#endif

namespace radisr {

#ifdef RADISR_ABLATION
// False if `mechanism` is in the comma-separated variable RADISR_WITHOUT. It
// also notes that it was asked, so that the benchmark repeats only those fits
// on which the mechanism acts.
inline bool enabled(const std::string& mechanism) {
  setenv(("RADISR_ASKED_" + mechanism).c_str(), "1", 0);
  const char* off = std::getenv("RADISR_WITHOUT");
  const std::string list = "," + std::string(off == nullptr ? "" : off) + ",";
  return list.find("," + mechanism + ",") == std::string::npos;
}
#else
constexpr bool enabled(const char* /*mechanism*/) { return true; }
#endif

}  // namespace radisr

#endif
