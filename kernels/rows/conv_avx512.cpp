// The convolution on sixteen lanes, with VNNI.
#include "operators.hpp"

#ifdef NIC_ROWS_SUPPORTED

#define NIC_TARGET NIC_AVX512
#include "conv_loops.hpp"

namespace nic::rows {
namespace {

struct Avx512 {
  using Floats = __m512;
  static constexpr int kWidth = kWideLanes, kChannels = 2 * kGroup;
  // The forms with no mask start from an undefined register, which GCC 12 warns of.
  static constexpr __mmask16 kEvery = 0xFFFF;

  NIC_TARGET static Floats load(const float* from) { return _mm512_loadu_ps(from); }
  NIC_TARGET static void store(float* to, Floats x) { _mm512_storeu_ps(to, x); }
  NIC_TARGET static Floats all(float value) { return _mm512_set1_ps(value); }
  NIC_TARGET static Floats convert(Floats x) {
    return _mm512_maskz_cvtepi32_ps(kEvery, _mm512_castps_si512(x));
  }
  NIC_TARGET static Floats fma(Floats a, Floats b, Floats c) { return _mm512_fmadd_ps(a, b, c); }
  NIC_TARGET static Floats clip(Floats x, Floats low, Floats high) {
    return _mm512_maskz_min_ps(kEvery, high, _mm512_maskz_max_ps(kEvery, low, x));
  }
  // In assembly, or GCC copies each sum to another register and back.
  NIC_TARGET static void add_pairs(Floats& sum, Floats a, Floats b) {
    asm("vpdpwssd %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
  }
};

}  // namespace

NIC_AVX512 void conv_avx512(const Node& node, const Rows& in, const Row& out) {
  if (node.op == Op::kConv) return conv_row<Avx512, Op::kConv, 3>(node, in, out);
  conv_row<Avx512, Op::kNarrowConv, 3>(node, in, out);
}

}  // namespace nic::rows

#endif
