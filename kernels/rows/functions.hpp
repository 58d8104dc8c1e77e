// Functions of eight floats at once, each within a few roundings of the truth.
#pragma once

#include <cfloat>
#include <cmath>
#include <initializer_list>

#include "operators.hpp"

namespace nic::rows {

// The terms run from the highest power down.
NIC_FMA inline __m256 polynomial(__m256 x, float highest, std::initializer_list<float> terms) {
  __m256 sum = all(highest);
  for (const float term : terms) sum = _mm256_fmadd_ps(sum, x, all(term));
  return sum;
}

// With x = m * 2^e and m near 1, log(m) = 2 atanh((m - 1) / (m + 1)), whose series is short.
NIC_FMA inline __m256 logarithm(__m256 x) {
  const __m256i bits = _mm256_castps_si256(x);
  const __m256i e = _mm256_srai_epi32(_mm256_sub_epi32(bits, _mm256_castps_si256(all(0.7071f))), 23);
  const __m256 m = _mm256_castsi256_ps(_mm256_sub_epi32(bits, _mm256_slli_epi32(e, 23)));
  const __m256 s = (m - all(1)) / (m + all(1));
  const __m256 series = polynomial(s * s, 2.0f / 9, {2.0f / 7, 2.0f / 5, 2.0f / 3, 2.0f});
  __m256 result = _mm256_fmadd_ps(_mm256_cvtepi32_ps(e), all(0.69314718f), series * s);
  result = _mm256_blendv_ps(result, all(-INFINITY), _mm256_cmp_ps(x, all(FLT_MIN), _CMP_LT_OQ));
  result = _mm256_blendv_ps(result, x, _mm256_cmp_ps(x, all(FLT_MAX), _CMP_NLE_UQ));
  return _mm256_or_ps(result, _mm256_cmp_ps(x, all(0), _CMP_LT_OQ));  // All ones is a NaN.
}

// 2^x, as a whole power of two times the series for the rest. Beyond ±126 it stays as it is there.
NIC_FMA inline __m256 power_of_two(__m256 x) {
  x = clip(x, all(-126), all(126));
  const __m256 whole = _mm256_round_ps(x, _MM_FROUND_TO_NEAREST_INT | _MM_FROUND_NO_EXC);
  const __m256 rest = polynomial(
      x - whole, 1.5403530e-4f,
      {1.3333558e-3f, 9.6181291e-3f, 5.5504109e-2f, 0.24022651f, 0.69314718f, 1.0f});
  const __m256i exponent = _mm256_cvtps_epi32(whole + all(127));
  return rest * _mm256_castsi256_ps(_mm256_slli_epi32(exponent, 23));
}

constexpr float kLog2E = 1.44269504f;

NIC_FMA inline __m256 sigmoid(__m256 x) {
  return all(1) / (all(1) + power_of_two(x * all(-kLog2E)));
}

// The normal distribution's tail is formula 26.2.17 of Abramowitz and Stegun, good to 7.5e-8.
NIC_FMA inline __m256 gelu(__m256 x) {
  const __m256 size = magnitude(x), t = all(1) / _mm256_fmadd_ps(size, all(0.2316419f), all(1));
  const __m256 series =
      polynomial(t, 1.330274429f, {-1.821255978f, 1.781477937f, -0.356563782f, 0.319381530f});
  constexpr float log2_of_peak = -1.32574806f;  // 1 / sqrt(2 pi).
  const __m256 density = power_of_two(_mm256_fmadd_ps(x * x, all(-kLog2E / 2), all(log2_of_peak)));
  return _mm256_fnmadd_ps(size * t, series * density, _mm256_max_ps(all(0), x));
}

}  // namespace nic::rows
