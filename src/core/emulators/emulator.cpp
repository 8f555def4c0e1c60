#include "emulator.h"

#include <stdexcept>

#include "emulator_gp.h"
#include "emulator_network.h"
#include "emulator_nn.h"

namespace radisr {

std::unique_ptr<Emulator> make_emulator(const Record& record) {
  const std::string& kind = record["kind"].text();
  if (kind == "nn") return make_nn_emulator(record);
  if (kind == "gp") return make_gp_emulator(record);
  if (kind == "network") return make_network_emulator(record);
  throw std::runtime_error("There is no emulator of the kind '" + kind + "'.");
}

}  // namespace radisr
