// Untrusted bytes, and a reader of the little-endian words that models are made of.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>
#include <string>
#include <vector>

#include "base/error.hpp"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "libnic needs a little-endian processor"
#endif

namespace nic {

struct Bytes {
  const uint8_t* data = nullptr;
  size_t size = 0;

  Bytes first(size_t count) const { return {data, count < size ? count : size}; }
  Bytes after(size_t count) const {
    return count < size ? Bytes{data + count, size - count} : Bytes{};
  }
};

using Data = std::vector<uint8_t>;

inline Bytes view(const Data& data) { return {data.data(), data.size()}; }

uint32_t crc32(Bytes bytes);
std::string hex(Bytes bytes);

class Words {
 public:
  explicit Words(Bytes bytes) : rest_(bytes) {}

  Bytes bytes(size_t size) {
    require(size <= rest_.size, "it is cut short");
    const Bytes taken = rest_.first(size);
    rest_ = rest_.after(size);
    return taken;
  }
  template <typename T>
  T one() {
    T value;
    std::memcpy(&value, bytes(sizeof value).data, sizeof value);
    return value;
  }
  template <typename T>
  std::vector<T> many(int count) {
    require(static_cast<size_t>(count) <= rest_.size / sizeof(T), "it is cut short");
    std::vector<T> values(static_cast<size_t>(count));
    const size_t size = values.size() * sizeof(T);
    if (size != 0) std::memcpy(values.data(), bytes(size).data, size);
    return values;
  }
  int number(int lowest, int highest) {
    const auto value = one<int32_t>();
    require(lowest <= value && value <= highest, "a number is out of range");
    return value;
  }
  Bytes rest() const { return rest_; }

 private:
  Bytes rest_;
};

}  // namespace nic
