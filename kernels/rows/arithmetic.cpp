// The operators on single values.
#include "operators.hpp"

#ifdef NIC_ROWS_SUPPORTED

#include <cfloat>
#include <cmath>

namespace nic::rows {
namespace {

// With x = m * 2^e and m near 1, log(m) = 2 atanh((m - 1) / (m + 1)), whose series is short.
NIC_FMA inline __m256 logarithm(__m256 x) {
  const __m256i bits = _mm256_castps_si256(x);
  const __m256i e = _mm256_srai_epi32(_mm256_sub_epi32(bits, _mm256_castps_si256(all(0.7071f))), 23);
  const __m256 m = _mm256_castsi256_ps(_mm256_sub_epi32(bits, _mm256_slli_epi32(e, 23)));
  const __m256 s = (m - all(1)) / (m + all(1)), square = s * s;
  __m256 series = all(2.0f / 9);
  for (const float term : {2.0f / 7, 2.0f / 5, 2.0f / 3, 2.0f}) {
    series = _mm256_fmadd_ps(series, square, all(term));
  }
  __m256 result = _mm256_fmadd_ps(_mm256_cvtepi32_ps(e), all(0.69314718f), series * s);
  result = _mm256_blendv_ps(result, all(-INFINITY), _mm256_cmp_ps(x, all(FLT_MIN), _CMP_LT_OQ));
  result = _mm256_blendv_ps(result, x, _mm256_cmp_ps(x, all(FLT_MAX), _CMP_NLE_UQ));
  return _mm256_or_ps(result, _mm256_cmp_ps(x, all(0), _CMP_LT_OQ));  // All ones is a NaN.
}

template <Op op>
NIC_FMA void unary(const Node& node, const Row& in, const Row& out) {
  const __m256 low = all(node.low), high = all(node.high);
  for (int c = 0; c < out.channels; ++c) {
    const float* from = in.channel(c);
    float* const to = out.channel(c);
    for (int x = 0, width = out.width; x < width; x += kLanes) {
      __m256 value = load(from + x);
      if constexpr (op == Op::kAbs) value = magnitude(value);
      if constexpr (op == Op::kLog) value = logarithm(value);
      if constexpr (op == Op::kRound) value = _mm256_round_ps(value, _MM_FROUND_TO_NEAREST_INT);
      if constexpr (op == Op::kClip) value = clip(value, low, high);
      store(to + x, value);
    }
  }
}

// Either side may be a single point, or a single channel, that stands for all.
template <Op op>
NIC_FMA void binary(const Row a, const Row b, const Row& out) {
  for (int c = 0; c < out.channels; ++c) {
    const float *left = a.channel(a.channels > 1 ? c : 0), *right = b.channel(b.channels > 1 ? c : 0);
    const __m256 first_left = all(*left), first_right = all(*right);
    float* const to = out.channel(c);
    for (int x = 0, width = out.width; x < width; x += kLanes) {
      const __m256 u = a.is_point ? first_left : load(left + x);
      const __m256 v = b.is_point ? first_right : load(right + x);
      store(to + x, op == Op::kAdd ? u + v : op == Op::kMultiply ? u * v : u / v);
    }
  }
}

// Light graphs take this only of a few gains.
void exponential(const Row& in, const Row& out) {
  for (int c = 0; c < out.channels; ++c) {
    for (int x = 0; x < out.width; ++x) out.channel(c)[x] = std::exp(in.channel(c)[x]);
  }
}

}  // namespace

NIC_FMA void arithmetic(const Node& node, const Rows& in, const Row& out) {
  switch (node.op) {
    case Op::kAdd: return binary<Op::kAdd>(in[0], in[1], out);
    case Op::kMultiply: return binary<Op::kMultiply>(in[0], in[1], out);
    case Op::kDivide: return binary<Op::kDivide>(in[0], in[1], out);
    case Op::kAbs: return unary<Op::kAbs>(node, in[0], out);
    case Op::kLog: return unary<Op::kLog>(node, in[0], out);
    case Op::kRound: return unary<Op::kRound>(node, in[0], out);
    case Op::kClip: return unary<Op::kClip>(node, in[0], out);
    default: return exponential(in[0], out);
  }
}

}  // namespace nic::rows

#endif
