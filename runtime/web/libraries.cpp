// In a browser, JavaScript supplies what libwebp and zlib do elsewhere.
#include "api/libraries.hpp"

#define NIC_IMPORTED(name) extern "C" __attribute__((import_module("nic"), import_name(name)))

NIC_IMPORTED("decode_webp")
int imported_decoder(const uint8_t* webp, size_t size, uint8_t* rgba, size_t room);
// It gives the file's size, or 0 if it failed, and keeps the file until that is taken.
NIC_IMPORTED("encode_webp")
size_t imported_encoder(const uint8_t* rgba, int width, int height, bool quick);
NIC_IMPORTED("take_webp") void take_webp(uint8_t* file);

bool nic::decode_webp(Bytes webp, int width, int height, uint8_t* rgba) {
  return imported_decoder(webp.data, webp.size, rgba, 4 * static_cast<size_t>(width * height));
}

nic::Data nic::encode_webp(const uint8_t* rgba, int width, int height, bool quick) {
  Data file(imported_encoder(rgba, width, height, quick));
  if (file.empty()) throw std::bad_alloc();
  take_webp(file.data());
  return file;
}

// A browser deflates and inflates only asynchronously, so metadata crosses as it is stored.
bool nic::inflate(Bytes packed, size_t, Data& content) {
  content.assign(packed.data, packed.data + packed.size);
  return true;
}

nic::Data nic::deflate(Bytes packed) { return {packed.data, packed.data + packed.size}; }
