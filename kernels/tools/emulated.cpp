// The SIMD source at AVX-512's width, with each instruction spelled out. So the checker tests that
// width on any processor.
#include "rows/simd/target.hpp"

namespace nic::rows {
namespace {

NIC_REGISTERS(16);
constexpr int kRegistersOfPositions = 3, kChannelsOfSix = 6;

#define NIC_EACH_LANE(Type, value)                      \
  Type result{};                                        \
  for (int i = 0; i < kWidth; ++i) result[i] = (value); \
  return result

inline Floats multiply_add(Floats a, Floats b, Floats c) { return a * b + c; }
inline Floats greater(Floats a, Floats b) { NIC_EACH_LANE(Floats, a[i] > b[i] ? a[i] : b[i]); }
inline Floats lesser(Floats a, Floats b) { NIC_EACH_LANE(Floats, a[i] < b[i] ? a[i] : b[i]); }
inline Floats root(Floats x) { NIC_EACH_LANE(Floats, std::sqrt(x[i])); }
inline Floats nearest(Floats x) { NIC_EACH_LANE(Floats, std::nearbyint(x[i])); }
inline Ints nearest_ints(Floats x) { NIC_EACH_LANE(Ints, static_cast<int32_t>(std::lrint(x[i]))); }
inline bool any_set(Ints x) {
  const Ints zeros{};
  return std::memcmp(&x, &zeros, sizeof x) != 0;
}
inline Floats ready_for_pairs(Floats a) { return a; }
inline Ints pair_sums(Ints sum, Ints a, Ints b) {
  NIC_EACH_LANE(Ints, static_cast<int32_t>(int64_t{sum[i]} +
                                           static_cast<int16_t>(a[i]) * static_cast<int16_t>(b[i]) +
                                           (a[i] >> 16) * (b[i] >> 16)));
}
inline Floats add_pairs(Floats sum, Floats a, Floats b) {
  return (Floats)pair_sums((Ints)sum, (Ints)a, (Ints)b);
}
constexpr int kBytesInWord = 4;
inline Floats add_bytes(Floats sum, Floats a, Floats b) {
  auto total = (Ints)sum;
  for (int bit = 0; bit < 32; bit += 8)
    total += ((Ints)a >> bit & 255) * ((((Ints)b >> bit & 255) ^ 128) - 128);
  return (Floats)total;
}

#include "rows/simd/kernels.hpp"

}  // namespace
}  // namespace nic::rows

const nic::rows::Kernel* emulated_kernels() { return nic::rows::kKernels; }
