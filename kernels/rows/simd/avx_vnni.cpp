// Eight lanes, with VNNI: Intel's desktop and laptop processors since 2021, which lack AVX-512.
#include "rows/simd/target.hpp"

#if defined(__x86_64__) && defined(__GNUC__)

#include <cpuid.h>
#include <immintrin.h>

namespace nic::rows {
namespace {

NIC_BEGIN_TARGET("avx2,fma")

#include "rows/simd/eight_lanes.hpp"

// Without the prefix, an assembler takes AVX-512's encoding of the same instruction.
inline Floats add_pairs(Floats sum, Floats a, Floats b) {
  asm("%{vex%} vpdpwssd %2, %1, %0" : "+x"(sum) : "x"(a), "x"(b));
  return sum;
}
constexpr int kBytesInWord = 4;
inline Floats add_bytes(Floats sum, Floats a, Floats b) {
  asm("%{vex%} vpdpbusd %2, %1, %0" : "+x"(sum) : "x"(a), "x"(b));
  return sum;
}

#include "rows/simd/kernels.hpp"

NIC_END_TARGET

}  // namespace

const Kernel* avx_vnni_kernels() {
  // Older versions of Clang have no name for it in __builtin_cpu_supports.
  constexpr unsigned kAvxVnni = 1 << 4;
  unsigned features = 0, unused;
  __get_cpuid_count(7, 1, &features, &unused, &unused, &unused);
  return avx2_kernels() && (features & kAvxVnni) != 0 ? kKernels : nullptr;
}

}  // namespace nic::rows

#else

const nic::rows::Kernel* nic::rows::avx_vnni_kernels() { return nullptr; }

#endif
