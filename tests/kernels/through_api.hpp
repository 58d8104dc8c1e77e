// What the fuzzers and the thread check share. It uses the C interface alone.
#pragma once

#include <zlib.h>

#include <cstdlib>
#include <cstring>
#include <fstream>
#include <iterator>
#include <memory>
#include <vector>

#include "nic.h"

using Data = std::vector<uint8_t>;
using DecoderOwner = std::unique_ptr<nic_decoder, void (*)(nic_decoder*)>;
using ModelOwner = std::unique_ptr<nic_model, void (*)(nic_model*)>;

inline Data read_all(const char* path) {
  std::ifstream file(path, std::ios::binary);
  if (!file) std::abort();
  return {std::istreambuf_iterator<char>(file), {}};
}

inline ModelOwner load(nic_decoder* decoder, const Data& pack, bool with_encoder = false) {
  nic_model* model = nullptr;
  (with_encoder ? nic_model_load_with_encoder : nic_model_load)(decoder, pack.data(), pack.size(),
                                                                nullptr, &model);
  return {model, nic_model_free};
}

// Writes the checksum of `size` bytes after them, so that a change gets past it.
inline void seal(uint8_t* start, size_t size) {
  const auto sum = static_cast<uint32_t>(crc32(0, start, static_cast<uInt>(size)));
  std::memcpy(start + size, &sum, sizeof sum);
}

// Empty if the picture is refused.
inline Data encode(nic_decoder* decoder, const nic_model* model, const nic_image& image,
                   const nic_settings* settings) {
  const uint8_t* file = nullptr;
  size_t size = 0;
  nic_encode(decoder, model, &image, settings, &file, &size);
  return {file, file + size};
}

// Empty if the file is refused.
inline Data decode(nic_decoder* decoder, const nic_model* model, const Data& file, bool prefix) {
  nic_header header;
  if (nic_read_header(decoder, file.data(), file.size(), &header) != NIC_OK) return {};
  const size_t stride = size_t{header.width} * header.channels;
  Data pixels(stride * header.height);
  const nic_picture picture{pixels.data(), pixels.size(), stride, header.channels};
  const auto run = prefix ? nic_decode_prefix : nic_decode;
  return run(decoder, model, file.data(), file.size(), &picture) == NIC_OK ? pixels : Data();
}
