#include "catalogue.h"

#include "invert/induced.h"
#include "sampling/regional.h"

namespace radisr {

std::unique_ptr<Emulator> open_emulator(const Record& record) {
  const std::string& kind = record["kind"].text();
  if (kind == "regional") return load_regional_emulator(record);
  if (kind == "induced") return std::make_unique<invert::Induced>(record);
  return make_emulator(record);
}

}  // namespace radisr
