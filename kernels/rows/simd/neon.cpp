// Four lanes, which every 64-bit ARM processor has.
#include "rows/simd/target.hpp"

#if defined(__aarch64__) && defined(__GNUC__)

#include <arm_neon.h>

namespace nic::rows {
namespace {

NIC_REGISTERS(4);
constexpr int kRegistersOfPositions = 4, kChannelsOfSix = 6;

inline Floats multiply_add(Floats a, Floats b, Floats c) { return vfmaq_f32(c, a, b); }
inline Floats greater(Floats a, Floats b) { return vbslq_f32(vcgtq_f32(a, b), a, b); }
inline Floats lesser(Floats a, Floats b) { return vbslq_f32(vcltq_f32(a, b), a, b); }
inline Floats root(Floats x) { return vsqrtq_f32(x); }
inline Floats nearest(Floats x) { return vrndnq_f32(x); }
inline Ints nearest_ints(Floats x) { return vcvtnq_s32_f32(x); }
inline bool any_set(Ints x) { return vmaxvq_u32((uint32x4_t)x) != 0; }
// NEON multiplies half a register at a time, so the first of each pair go to the low half.
inline Floats ready_for_pairs(Floats a) {
  const auto pairs = (int16x8_t)a;
  return (Floats)vcombine_s16(vget_low_s16(vuzp1q_s16(pairs, pairs)),
                              vget_low_s16(vuzp2q_s16(pairs, pairs)));
}
inline Floats add_pairs(Floats sum, Floats a, Floats b) {
  const int32x4_t first =
      vmlal_laneq_s16((int32x4_t)sum, vget_low_s16((int16x8_t)a), (int16x8_t)b, 0);
  return (Floats)vmlal_high_laneq_s16(first, (int16x8_t)a, (int16x8_t)b, 1);
}
constexpr int kBytesInWord = 2;
constexpr auto add_bytes = add_pairs;

#include "rows/simd/kernels.hpp"

}  // namespace

const Kernel* neon_kernels() { return kKernels; }

}  // namespace nic::rows

#else

const nic::rows::Kernel* nic::rows::neon_kernels() { return nullptr; }

#endif
