// Four lanes, which every x86-64 processor has.
#include "rows/simd/target.hpp"

#if defined(__x86_64__) && defined(__GNUC__)

#include <emmintrin.h>

namespace nic::rows {
namespace {

NIC_REGISTERS(4);
constexpr int kRegistersOfPositions = 2, kChannelsOfSix = 6;

inline Floats multiply_add(Floats a, Floats b, Floats c) { return a * b + c; }
inline Floats greater(Floats a, Floats b) { return _mm_max_ps(a, b); }
inline Floats lesser(Floats a, Floats b) { return _mm_min_ps(a, b); }
inline Floats root(Floats x) { return _mm_sqrt_ps(x); }
inline Ints nearest_ints(Floats x) { return (Ints)_mm_cvtps_epi32(x); }
inline Floats nearest(Floats x) {
  const Ints small = (Floats)((Ints)x & INT32_MAX) < 8388608.0f;  // All larger floats are whole.
  return (Floats)((small & (Ints)_mm_cvtepi32_ps(_mm_cvtps_epi32(x))) | (~small & (Ints)x));
}
inline bool any_set(Ints x) { return _mm_movemask_ps((Floats)(x == 0)) != 15; }
inline Floats ready_for_pairs(Floats a) { return a; }
inline Floats add_pairs(Floats sum, Floats a, Floats b) {
  return (Floats)_mm_add_epi32((__m128i)sum, _mm_madd_epi16((__m128i)a, (__m128i)b));
}
constexpr int kBytesInWord = 2;
constexpr auto add_bytes = add_pairs;

#include "rows/simd/kernels.hpp"

}  // namespace

const Kernel* sse2_kernels() { return kKernels; }

}  // namespace nic::rows

#else

const nic::rows::Kernel* nic::rows::sse2_kernels() { return nullptr; }

#endif
