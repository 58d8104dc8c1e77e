// A binary arithmetic code. The reader and the writer have one interface, so that a layer's syntax
// is written once: `code` takes the bit that a writer is to store, and returns the bit.
#pragma once

#include <algorithm>

#include "base/bytes.hpp"

namespace nic::screen {

constexpr int kCertain = 1 << 16;  // Chances are of a one, and lie strictly between 0 and this.

class Interval {
 protected:
  uint32_t split(int chance) const {
    return low_ +
           static_cast<uint32_t>(uint64_t{high_ - low_} * static_cast<uint32_t>(chance) >> 16);
  }
  template <typename Settled>
  void narrow(bool bit, uint32_t at, Settled settled) {
    bit ? high_ = at : low_ = at + 1;
    for (; (low_ ^ high_) >> 24 == 0; low_ <<= 8, high_ = high_ << 8 | 255) settled();
  }

  uint32_t low_ = 0, high_ = UINT32_MAX;
};

class BitWriter : Interval {
 public:
  bool code(bool bit, int chance) {
    narrow(bit, split(chance), [&] { out_.push_back(static_cast<uint8_t>(low_ >> 24)); });
    return bit;
  }
  Data finish() {
    out_.push_back(static_cast<uint8_t>((low_ >> 24) + 1));
    return std::move(out_);
  }

 private:
  Data out_;
};

class BitReader : Interval {
 public:
  explicit BitReader(Bytes bytes) : bytes_(bytes) {
    while (read_ < 4) take();
  }

  bool code(bool, int chance) {
    const uint32_t at = split(chance);
    const bool bit = value_ <= at;
    narrow(bit, at, [&] { take(); });
    return bit;
  }
  bool is_at_end() const { return read_ == bytes_.size + kUnwritten; }

 private:
  static constexpr size_t kUnwritten = 3;  // Zeros after the last byte.

  void take() {
    if (read_ >= bytes_.size + kUnwritten) throw Error(NIC_DAMAGED, "its screen layer ends early");
    value_ = value_ << 8 | (read_ < bytes_.size ? bytes_.data[read_] : 0);
    ++read_;
  }

  Bytes bytes_;
  size_t read_ = 0;
  uint32_t value_ = 0;
};

// The share of ones among the bits so far, or among the last `memory` or so.
struct Tally {
  void learn(bool bit, int memory) {
    chance =
        static_cast<uint16_t>(chance + ((bit ? kCertain - 1 : 1) - chance) * 2 / (2 * seen + 3));
    seen = static_cast<uint16_t>(std::min(seen + 1, memory));
  }
  template <typename Coder>
  bool code(Coder& coder, bool bit, int memory = 60) {
    learn(bit = coder.code(bit, chance), memory);
    return bit;
  }

  uint16_t chance = kCertain / 2, seen = 0;
};

// A byte that is likely to be near 0 or 256: its size's length in unary, that size, and the side.
class SmallByte {
 public:
  template <typename Coder>
  uint8_t code(Coder& coder, uint8_t byte) {
    const int size = std::min<int>(byte, 256 - byte);
    int length = 0;
    while (length < 8 && longer_[length].code(coder, size >> length != 0)) ++length;
    if (length == 0) return 0;
    int value = 1;
    for (int bit = length - 2; bit >= 0; --bit)
      value = 2 * value + coder.code(size >> bit & 1, kCertain / 2);
    return static_cast<uint8_t>(below_.code(coder, byte > 128) ? -value : value);
  }

 private:
  Tally longer_[8], below_;
};

}  // namespace nic::screen
