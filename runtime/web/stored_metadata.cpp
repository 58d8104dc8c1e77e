// A browser deflates and inflates only asynchronously, so metadata crosses as it is stored.
#include "api/libraries.hpp"

bool nic::inflate(Bytes packed, size_t, Data& content) {
  content.assign(packed.data, packed.data + packed.size);
  return true;
}

nic::Data nic::deflate(Bytes packed) { return {packed.data, packed.data + packed.size}; }
