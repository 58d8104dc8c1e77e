// What a caller asks of an encode, and the file that answers it.
#pragma once

#include "codec/encoding.hpp"

namespace nic {

struct Request {
  int quality;         // In hundredths, where no size is asked for.
  uint64_t max_bytes;  // Or 0.
  nic_exactness exactness;
  uint64_t max_pixels;
  std::string engine_id = {};
  bool may_layer = true;
};

// A request for a lossless file needs no model and no device.
Data encode(Context& context, const Model* model, Device* device, const LosslessWriter& picture,
            const Request& request);

}  // namespace nic
