// The one exception that the library throws. The C interface turns it into a status.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>

#include "nic.h"

namespace nic {

struct Error : std::runtime_error {
  Error(nic_status status_, const std::string& cause) : runtime_error(cause), status(status_) {}

  nic_status status;
};

// For all that a model says of itself.
inline void require(bool condition, const char* otherwise) {
  if (!condition) throw Error(NIC_BAD_MODEL, otherwise);
}

inline std::string with_commas(uint64_t number) {
  std::string text = std::to_string(number);
  for (size_t at = text.size(); at > 3; at -= 3) text.insert(at - 3, ",");
  return text;
}

}  // namespace nic
