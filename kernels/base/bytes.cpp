#include "base/bytes.hpp"

#include <array>

namespace nic {
namespace {

// Row k is the CRC of a byte with k zeros after it, so that eight bytes are taken at once.
constexpr auto kCrcTable = [] {
  std::array<std::array<uint32_t, 256>, 8> table{};
  for (uint32_t byte = 0; byte < 256; ++byte) {
    uint32_t crc = byte;
    for (auto& row : table) {
      for (int bit = 0; bit < 8; ++bit) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320 : 0);
      row[byte] = crc;
    }
  }
  return table;
}();

}  // namespace

uint32_t crc32(Bytes bytes) {
  uint32_t crc = 0xFFFFFFFF;
  size_t at = 0;
  for (; at + 8 <= bytes.size; at += 8) {
    uint64_t word;
    std::memcpy(&word, bytes.data + at, 8);
    word ^= crc;
    crc = 0;
    for (size_t i = 0; i < 8; ++i) crc ^= kCrcTable[7 - i][word >> 8 * i & 0xFF];
  }
  for (; at < bytes.size; ++at) crc = crc >> 8 ^ kCrcTable[0][(crc ^ bytes.data[at]) & 0xFF];
  return ~crc;
}

std::string hex(Bytes bytes) {
  std::string text;
  for (size_t i = 0; i < bytes.size; ++i) {
    for (const int shift : {4, 0}) text += "0123456789abcdef"[bytes.data[i] >> shift & 15];
  }
  return text;
}

}  // namespace nic
