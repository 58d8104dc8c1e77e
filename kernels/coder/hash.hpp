// The two hashes of the format: one places guard keys, the other checks decoded symbols.
#pragma once

#include <cstdint>

namespace nic {

constexpr uint64_t kGolden64 = 0x9E3779B97F4A7C15ull;
constexpr uint32_t kGolden32 = 0x9E3779B1u;

// The output function of SplitMix64 (Steele, Lea and Flood, 2014).
constexpr uint64_t mix(uint64_t x) {
  x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ull;
  x = (x ^ (x >> 27)) * 0x94D049BB133111EBull;
  return x ^ (x >> 31);
}

// What a symbol is multiplied by in the running sum. It is odd, so one wrong symbol always shows.
constexpr uint32_t symbol_weight(uint32_t position) {
  const uint32_t x = position * kGolden32;
  return (x ^ (x >> 15)) | 1u;
}

// The check on all symbols so far.
constexpr uint32_t symbol_check(uint32_t sum, uint32_t count) {
  return static_cast<uint32_t>(mix(uint64_t{count} << 32 | sum));
}

}  // namespace nic
