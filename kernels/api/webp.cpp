#include <webp/decode.h>

#include "api/libraries.hpp"

bool nic::decode_webp(Bytes webp, int width, int height, uint8_t* rgba) {
  const size_t size = 4 * static_cast<size_t>(width) * static_cast<size_t>(height);
  return WebPDecodeRGBAInto(webp.data, webp.size, rgba, size, 4 * width) != nullptr;
}
