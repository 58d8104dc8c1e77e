// Eight lanes, with FMA.
#include "rows/simd/target.hpp"

#if defined(__x86_64__) && defined(__GNUC__)

#include <immintrin.h>

namespace nic::rows {
namespace {

NIC_BEGIN_TARGET("avx2,fma")

#include "rows/simd/eight_lanes.hpp"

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
