// The numbers and blocks that files are made of.
#pragma once

#include "base/bytes.hpp"

namespace nic {

struct Ended {
  Bytes rest;
};

[[noreturn]] inline void malformed(const char* cause) { throw Error(NIC_DAMAGED, cause); }

[[noreturn]] inline void ended_early() {
  throw Error(NIC_CUT_SHORT, "the file ends early: it was cut short, or a length in it is damaged",
              NIC_DECODE_THE_PREFIX);
}

struct Reader {
  Bytes rest;

  Bytes take(uint64_t size) {
    if (size > rest.size) throw Ended{rest};
    const Bytes taken = rest.first(static_cast<size_t>(size));
    rest = rest.after(taken.size);
    return taken;
  }
  uint8_t byte() { return *take(1).data; }
  uint64_t number() {
    uint64_t value = 0;
    for (int shift = 0; shift < 35; shift += 7) {
      const uint8_t digit = byte();
      value |= uint64_t{digit & 0x7Fu} << shift;
      if (digit < 0x80) return value;
    }
    malformed("a number in it is over five bytes long");
  }
  Bytes block() {
    const uint64_t size = number();
    if (size == 0) malformed("it has an empty block");
    return take(size);
  }
};

inline bool sealed(Bytes bytes) {
  return bytes.size > 4 &&
         crc32(bytes.first(bytes.size - 4)) == Words(bytes.after(bytes.size - 4)).one<uint32_t>();
}

struct Writer {
  Data out;

  void byte(uint64_t value) { out.push_back(static_cast<uint8_t>(value)); }
  void word(uint64_t value, int size) {
    for (int i = 0; i < size; ++i) byte(value >> 8 * i);
  }
  void number(uint64_t value) {
    for (; value >= 0x80; value >>= 7) byte(value | 0x80);
    byte(value);
  }
  void block(Bytes content) {
    number(content.size);
    out.insert(out.end(), content.data, content.data + content.size);
  }
  void id(const std::string& digits) {
    const auto value = [](char c) {
      return static_cast<uint64_t>(c <= '9' ? c - '0' : c - 'a' + 10);
    };
    for (size_t i = 0; i + 1 < digits.size(); i += 2)
      byte(value(digits[i]) << 4 | value(digits[i + 1]));
  }
};

}  // namespace nic
