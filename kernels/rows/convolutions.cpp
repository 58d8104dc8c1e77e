// Convolutions on eight lanes, and the int16 rows that the narrow ones take.
#include "operators.hpp"

#ifdef NIC_ROWS_SUPPORTED

#define NIC_TARGET NIC_FMA
#include "conv_loops.hpp"

namespace nic::rows {
namespace {

struct Avx2 {
  using Floats = __m256;
  static constexpr int kWidth = kLanes, kChannels = kGroup;

  NIC_TARGET static Floats load(const float* from) { return rows::load(from); }
  NIC_TARGET static void store(float* to, Floats x) { rows::store(to, x); }
  NIC_TARGET static Floats all(float value) { return rows::all(value); }
  NIC_TARGET static Floats convert(Floats x) { return _mm256_cvtepi32_ps(_mm256_castps_si256(x)); }
  NIC_TARGET static Floats fma(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
  NIC_TARGET static Floats clip(Floats x, Floats low, Floats high) {
    return rows::clip(x, low, high);
  }
  // In assembly, or GCC does all the products first, and spills.
  NIC_TARGET static void add_pairs(Floats& sum, Floats a, Floats b) {
    const __m256i products = _mm256_madd_epi16(_mm256_castps_si256(a), _mm256_castps_si256(b));
    asm("vpaddd %1, %0, %0" : "+x"(sum) : "x"(products));
  }
};

// Its weights fit the registers.
NIC_FMA void depthwise_3x3(const Node& node, const Rows& in, const Row& out) {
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

// N registers of one channel. Meanwhile the next channel's rows are fetched.
template <int N>
NIC_FMA void depthwise_at(const Node& node, const Rows& in, const Row& out, int c, int x) {
  const int rows = node.rows, columns = node.columns;
  const float* weights = node.weights.data() + c * rows * columns;
  __m256 sums[N];
  for (int i = 0; i < N; ++i) sums[i] = all(node.bias.data()[c]);
  for (int dy = 0; dy < rows; ++dy) {
    const float* from = in.data()[dy].channel(c) + x;
    for (int i = 0; i < N; i += 2) __builtin_prefetch(from + in[0].pitch + i * kLanes);
    for (int dx = 0; dx < columns; ++dx, ++from) {
      const __m256 weight = all(*weights++);
      for (int i = 0; i < N; ++i) {
        sums[i] = _mm256_fmadd_ps(load(from + i * kLanes), weight, sums[i]);
      }
    }
  }
  float* const to = out.channel(c) + x;
#pragma GCC unroll 8
  for (int i = 0; i < N; ++i) store(to + i * kLanes, sums[i]);
}

}  // namespace

// Three registers of positions fill all sixteen, and a narrow product needs one more.
NIC_FMA void conv(const Node& node, const Rows& in, const Row& out) {
  if (node.op == Op::kConv) return conv_row<Avx2, Op::kConv, 3>(node, in, out);
  conv_row<Avx2, Op::kNarrowConv, 2>(node, in, out);
}

NIC_FMA void depthwise(const Node& node, const Rows& in, const Row& out) {
  if (node.rows == 3 && node.columns == 3) return depthwise_3x3(node, in, out);
  for (int c = 0; c < out.channels; ++c) {
    int x = 0;
    for (; x + 4 * kLanes < out.width; x += 8 * kLanes) depthwise_at<8>(node, in, out, c, x);
    if (x < out.width) depthwise_at<4>(node, in, out, c, x);
  }
}

// Two channels to a word, as int16. One more channel holds the row's scale.
NIC_FMA void narrow(const Node& node, const Row& in, const Row& out) {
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
  const float step = *std::max_element(lanes, lanes + kLanes) / static_cast<float>(node.peak);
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
