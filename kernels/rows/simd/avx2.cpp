// Eight lanes, with FMA.
#include "rows/simd/target.hpp"

#if defined(__x86_64__) && defined(__GNUC__)

#include <immintrin.h>

namespace nic::rows {
namespace {

NIC_BEGIN_TARGET("avx2,fma")

NIC_REGISTERS(8);
constexpr int kRegistersOfPositions = 2, kChannelsOfSix = 6;

inline Floats multiply_add(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
inline Floats greater(Floats a, Floats b) { return _mm256_max_ps(a, b); }
inline Floats lesser(Floats a, Floats b) { return _mm256_min_ps(a, b); }
inline Floats root(Floats x) { return _mm256_sqrt_ps(x); }
inline Floats nearest(Floats x) { return _mm256_round_ps(x, _MM_FROUND_NO_EXC); }
inline Ints nearest_ints(Floats x) { return (Ints)_mm256_cvtps_epi32(x); }
inline bool any_set(Ints x) { return !_mm256_testz_si256((__m256i)x, (__m256i)x); }
inline Floats ready_for_pairs(Floats a) { return a; }
// In assembly, or GCC does all the products first, and spills.
inline Floats add_pairs(Floats sum, Floats a, Floats b) {
  asm("vpaddd %1, %0, %0" : "+x"(sum) : "x"(_mm256_madd_epi16((__m256i)a, (__m256i)b)));
  return sum;
}
constexpr int kBytesInWord = 4;
inline Floats add_bytes(Floats sum, Floats a, Floats b) {
  return add_pairs(sum, (Floats)_mm256_maddubs_epi16((__m256i)a, (__m256i)b),
                   (Floats)_mm256_set1_epi16(1));
}

#include "rows/simd/kernels.hpp"

NIC_END_TARGET

}  // namespace

const Kernel* avx2_kernels() {
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? kKernels : nullptr;
}

}  // namespace nic::rows

#else

const nic::rows::Kernel* nic::rows::avx2_kernels() { return nullptr; }

#endif
