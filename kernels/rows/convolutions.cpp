// Convolutions with no padding and a stride of one.
#include "operators.hpp"

#ifdef NIC_ROWS_SUPPORTED

#include <algorithm>
#include <cstring>

namespace nic::rows {
namespace {

enum class Kind { kFloat, kNarrow, kVnni };

// In assembly, so that the loop around it needs only AVX2, and so that GCC does not do all the
// products first, and spill.
template <Kind kind>
NIC_FMA inline void add_pairs(__m256i& sum, __m256i a, __m256i b) {
  if constexpr (kind == Kind::kVnni) {
    asm("vpdpwssd %2, %1, %0" : "+x"(sum) : "x"(a), "x"(b));
  } else {
    asm("vpaddd %1, %0, %0" : "+x"(sum) : "x"(_mm256_madd_epi16(a, b)));
  }
}

// N registers of positions, for a group of channels. With N = 3 that is twelve of the sixteen.
template <int N>
using Sums = __m256[kGroup][N];

template <int N>
NIC_FMA inline void add_floats(const Node& node, const Rows& in, int x, int first, Sums<N>& sums) {
  const int size = node.size, channels = in[0].channels, pitch = in[0].pitch;
  const float* weights = node.weights.data() + first * size * size * channels;
  for (int dy = 0; dy < size; ++dy) {
    for (int dx = 0; dx < size; ++dx) {
      const float* from = in[static_cast<size_t>(dy)].data + x + dx;
      for (int c = 0; c < channels; ++c, from += pitch, weights += kGroup) {
        __m256 values[N];
        for (int i = 0; i < N; ++i) values[i] = load(from + i * kLanes);
        for (int g = 0; g < kGroup; ++g) {
          const __m256 weight = all(weights[g]);
          for (int i = 0; i < N; ++i) sums[g][i] = _mm256_fmadd_ps(values[i], weight, sums[g][i]);
        }
      }
    }
  }
}

// Twice the products in an instruction. Each input row has a scale of its own, so each is summed
// alone in integers.
template <int N, Kind kind>
NIC_FMA inline void add_narrow(const Node& node, const Rows& in, int x, int first, Sums<N>& sums) {
  const int size = node.size, pairs = in[0].channels - 1, pitch = in[0].pitch;
  const int16_t* weights = node.narrow_weights.data() + first * size * size * 2 * pairs;
  for (int dy = 0; dy < size; ++dy) {
    const Row& row = in[static_cast<size_t>(dy)];
    __m256i whole[kGroup][N];
    for (int g = 0; g < kGroup; ++g) {
      for (int i = 0; i < N; ++i) whole[g][i] = _mm256_setzero_si256();
    }
    for (int dx = 0; dx < size; ++dx) {
      const float* from = row.data + x + dx;
      for (int c = 0; c < pairs; ++c, from += pitch, weights += 2 * kGroup) {
        __m256i values[N];
        for (int i = 0; i < N; ++i) values[i] = _mm256_castps_si256(load(from + i * kLanes));
        for (int g = 0; g < kGroup; ++g) {
          int32_t pair;
          std::memcpy(&pair, weights + 2 * g, sizeof pair);
          const __m256i weight = _mm256_set1_epi32(pair);
          for (int i = 0; i < N; ++i) add_pairs<kind>(whole[g][i], values[i], weight);
        }
      }
    }
    for (int g = 0; g < kGroup; ++g) {
      const __m256 scale = all(*row.channel(pairs) * node.scales[static_cast<size_t>(first + g)]);
      for (int i = 0; i < N; ++i) {
        sums[g][i] = _mm256_fmadd_ps(_mm256_cvtepi32_ps(whole[g][i]), scale, sums[g][i]);
      }
    }
  }
}

// Every channel at N registers of positions, whose inputs meanwhile stay in the nearest cache.
template <int N, Kind kind>
NIC_FMA void conv_at(const Node& node, const Rows& in, const Row& out, int x) {
  const float* residual = node.inputs.size() == 2 ? in.back().data : nullptr;
  for (int first = 0; first < out.channels; first += kGroup) {
    Sums<N> sums;
    for (int g = 0; g < kGroup; ++g) {
      for (int i = 0; i < N; ++i) sums[g][i] = all(node.bias[static_cast<size_t>(first + g)]);
    }
    if constexpr (kind == Kind::kFloat) {
      add_floats<N>(node, in, x, first, sums);
    } else {
      add_narrow<N, kind>(node, in, x, first, sums);
    }
    const __m256 low = all(node.low), high = all(node.high);
    float* const to = out.data;
    const int pitch = out.pitch;
#pragma GCC unroll 4
    for (int g = 0; g < kGroup; ++g) {
#pragma GCC unroll 3
      for (int i = 0; i < N; ++i) {
        const int at = (first + g) * pitch + x + i * kLanes;
        const __m256 value = clip(sums[g][i], low, high);
        store(to + at, residual ? value + load(residual + at) : value);
      }
    }
  }
}

template <Kind kind>
NIC_FMA void conv_row(const Node& node, const Rows& in, const Row& out) {
  for (int x = 0; x < out.width;) {
    const int left = (out.width - x + kLanes - 1) / kLanes;
    // One register alone would wait on its own sums, so four are done as two and two.
    const int count = left == 4 ? 2 : std::min(left, kind == Kind::kNarrow ? 2 : 3);
    if (count == 3) conv_at<3, kind>(node, in, out, x);
    if (count == 2) conv_at<2, kind>(node, in, out, x);
    if (count == 1) conv_at<1, kind>(node, in, out, x);
    x += count * kLanes;
  }
}

}  // namespace

NIC_FMA void conv(const Node& node, const Rows& in, const Row& out, bool vnni) {
  if (node.op == Op::kConv) return conv_row<Kind::kFloat>(node, in, out);
  vnni ? conv_row<Kind::kVnni>(node, in, out) : conv_row<Kind::kNarrow>(node, in, out);
}

NIC_FMA void depthwise(const Node& node, const Rows& in, const Row& out) {
  for (int c = 0; c < out.channels; ++c) {
    const float* rows[] = {in[0].channel(c), in[1].channel(c), in[2].channel(c)};
    const __m256 bias = all(node.bias[static_cast<size_t>(c)]);
    __m256 weights[9];
    for (int tap = 0; tap < 9; ++tap) weights[tap] = all(node.weights.data()[9 * c + tap]);
    float* const to = out.channel(c);
    for (int x = 0, width = out.width; x < width; x += kLanes) {
      __m256 sum = bias;
      for (int tap = 0; tap < 9; ++tap) {
        sum = _mm256_fmadd_ps(load(rows[tap / 3] + x + tap % 3), weights[tap], sum);
      }
      store(to + x, sum);
    }
  }
}

// Two channels to a word, as int16. One more channel holds the row's scale.
NIC_FMA void narrow(const Row& in, const Row& out) {
  const int width = in.width, last = round_up(width, kLanes) - kLanes;
  const __m256 inside =
      _mm256_cmp_ps(_mm256_setr_ps(0, 1, 2, 3, 4, 5, 6, 7), all(static_cast<float>(width - last)),
                    _CMP_LT_OQ);
  __m256 peaks = all(1e-20f);
  for (int c = 0; c < in.channels; ++c) {
    const float* from = in.channel(c);
    __m256 peak = _mm256_and_ps(magnitude(load(from + last)), inside);
    for (int x = 0; x < last; x += kLanes) peak = _mm256_max_ps(peak, magnitude(load(from + x)));
    peaks = _mm256_max_ps(peaks, peak);
  }
  float lanes[kLanes];
  store(lanes, peaks);
  const float step = *std::max_element(lanes, lanes + kLanes) / kNarrowPeak;
  const __m256 factor = all(1 / step);
  for (int pair = 0; pair < in.channels / 2; ++pair) {
    const float *even = in.channel(2 * pair), *odd = in.channel(2 * pair + 1);
    float* const to = out.channel(pair);
    for (int x = 0; x < width; x += kLanes) {
      const __m256i low = _mm256_cvtps_epi32(load(even + x) * factor);
      const __m256i high = _mm256_slli_epi32(_mm256_cvtps_epi32(load(odd + x) * factor), 16);
      store(to + x, _mm256_castsi256_ps(_mm256_blend_epi16(low, high, 0xAA)));
    }
  }
  *out.channel(in.channels / 2) = step;
}

}  // namespace nic::rows

#endif
