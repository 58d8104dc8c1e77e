// The one exception that the library throws. The C interface turns it into a status.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>

#include "nic.h"

namespace nic {

struct Error : std::runtime_error {
  Error(nic_status status_, const std::string& cause, nic_remedy remedy_ = NIC_NO_REMEDY)
      : runtime_error(cause), status(status_), remedy(remedy_) {}

  nic_status status;
  nic_remedy remedy;
};

// For all that a model says of itself.
inline void require(bool condition, const char* otherwise) {
  if (!condition) throw Error(NIC_BAD_MODEL, otherwise);
}

// Reads some of a model. Whatever is wrong with that is said of `subject`.
template <typename Work>
void blaming(const std::string& subject, Work work) {
  try {
    work();
  } catch (const std::invalid_argument& error) {
    throw Error(NIC_BAD_MODEL, subject + " is not valid: " + error.what());
  } catch (const Error& error) {
    if (error.status != NIC_BAD_MODEL) throw;
    throw Error(NIC_BAD_MODEL, subject + " is not valid: " + error.what());
  }
}

inline std::string with_commas(uint64_t number) {
  std::string text = std::to_string(number);
  for (size_t at = text.size(); at > 3; at -= 3) text.insert(at - 3, ",");
  return text;
}

}  // namespace nic
