// The side stream that holds the values outside their table.
//
// A value d steps past the table's end (d = 1 is the nearest) is a side bit, 1 for above, and then
// d in Elias gamma code. Bits fill each byte from its low end.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "coder/tables.hpp"

namespace nic {

class EscapeWriter {
 public:
  void write(const Table& table, int32_t value) {
    const bool above = value >= table.lowest;
    const int64_t offset = int64_t{value} - table.lowest;
    const auto distance = static_cast<uint64_t>(above ? offset - table.values + 1 : -offset);
    bit(above);
    int top = 0;
    for (; distance >> (top + 1); ++top) bit(false);
    for (; top >= 0; --top) bit((distance >> top) & 1);
  }
  const std::vector<uint8_t>& bytes() const { return bytes_; }

 private:
  void bit(bool set) {
    if (bits_ % 8 == 0) bytes_.push_back(0);
    bytes_.back() |= static_cast<uint8_t>(set << (bits_++ % 8));
  }
  std::vector<uint8_t> bytes_;
  size_t bits_ = 0;
};

class EscapeReader {
 public:
  EscapeReader() = default;
  explicit EscapeReader(std::vector<uint8_t> bytes) : bytes_(std::move(bytes)) {}

  // Returns some value whatever the bytes. used_up() says whether they made sense.
  int32_t read(const Table& table) {
    const bool above = bit();
    int top = 0;
    while (top < 32 && !bit()) ++top;
    int64_t distance = 1;
    for (int i = 0; i < top; ++i) distance = distance * 2 + bit();
    const int64_t value = table.lowest + (above ? distance + table.values - 1 : -distance);
    if (value >= INT32_MIN && value <= INT32_MAX) return static_cast<int32_t>(value);
    invalid_ = true;
    return 0;
  }
  bool used_up() const { return !invalid_ && (bits_ + 7) / 8 == bytes_.size(); }

 private:
  bool bit() {
    const size_t at = bits_++;
    return at / 8 >= bytes_.size() || ((bytes_[at / 8] >> (at % 8)) & 1);
  }
  std::vector<uint8_t> bytes_;
  size_t bits_ = 0;
  bool invalid_ = false;
};

}  // namespace nic
