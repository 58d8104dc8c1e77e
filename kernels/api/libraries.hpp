// All that the C interface takes from other libraries. The browser's build has its own.
#pragma once

#include "base/bytes.hpp"

namespace nic {

bool decode_webp(Bytes webp, int width, int height, uint8_t* rgba);
// A whole lossless WebP file that keeps every sample.
Data encode_webp(const uint8_t* rgba, int width, int height, bool quick);

// Raw DEFLATE, with nothing after its end. It stops once there are more than `limit` bytes.
bool inflate(Bytes packed, size_t limit, Data& content);
Data deflate(Bytes content);

}  // namespace nic
