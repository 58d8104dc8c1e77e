// Sixteen lanes, with VNNI.
#include "rows/simd/target.hpp"

#if defined(__x86_64__) && defined(__GNUC__)

#include <immintrin.h>

namespace nic::rows {
namespace {

NIC_BEGIN_TARGET("avx2,fma,avx512f,avx512vnni")

NIC_REGISTERS(16);
constexpr int kRegistersOfPositions = 3, kChannelsOfSix = 6;
// The forms with no mask start from an undefined register, which GCC 12 warns of.
constexpr __mmask16 kEvery = 0xFFFF;

inline Floats multiply_add(Floats a, Floats b, Floats c) { return _mm512_fmadd_ps(a, b, c); }
inline Floats greater(Floats a, Floats b) { return _mm512_maskz_max_ps(kEvery, a, b); }
inline Floats lesser(Floats a, Floats b) { return _mm512_maskz_min_ps(kEvery, a, b); }
inline Floats root(Floats x) { return _mm512_maskz_sqrt_ps(kEvery, x); }
inline Floats nearest(Floats x) { return _mm512_maskz_roundscale_ps(kEvery, x, _MM_FROUND_NO_EXC); }
inline Ints nearest_ints(Floats x) { return (Ints)_mm512_maskz_cvtps_epi32(kEvery, x); }
inline bool any_set(Ints x) { return _mm512_test_epi32_mask((__m512i)x, (__m512i)x) != 0; }
inline Floats ready_for_pairs(Floats a) { return a; }
// In assembly, or GCC copies each sum to another register and back.
inline Floats add_pairs(Floats sum, Floats a, Floats b) {
  asm("vpdpwssd %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
  return sum;
}
constexpr int kBytesInWord = 4;
inline Floats add_bytes(Floats sum, Floats a, Floats b) {
  asm("vpdpbusd %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
  return sum;
}

#include "rows/simd/kernels.hpp"

NIC_END_TARGET

}  // namespace

const Kernel* avx512_kernels() {
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vnni") ? kKernels
                                                                                   : nullptr;
}

}  // namespace nic::rows

#else

const nic::rows::Kernel* nic::rows::avx512_kernels() { return nullptr; }

#endif
