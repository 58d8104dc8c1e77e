// libwebp's decoder is a module of its own, which only a file that needs it fetches.
#include "api/libraries.hpp"

extern "C" __attribute__((import_module("nic"), import_name("decode_webp"))) int imported_decoder(
    const uint8_t* webp, size_t size, uint8_t* rgba, int width, int height);

bool nic::decode_webp(Bytes webp, int width, int height, uint8_t* rgba) {
  return imported_decoder(webp.data, webp.size, rgba, width, height);
}
