#include "catalogue.h"

#include "invert/induced.h"
#include "sampling/piecewise.h"
#include "sampling/regional.h"

namespace radisr {

std::unique_ptr<Emulator> open_emulator(const Record& record) {
  const std::string& kind = record["kind"].text();
  if (kind == sampling::kPiecewiseKind) return sampling::open_piecewise(record);
  if (kind == "regional") return sampling::open_regional(record);
  if (kind == "induced") return std::make_unique<invert::Induced>(record);
  return make_emulator(record);
}

}  // namespace radisr
