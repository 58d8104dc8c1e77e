// The operators of transformer blocks: layer normalisation, and attention within windows.
#include "operators.hpp"

#ifdef NIC_ROWS_SUPPORTED

#include <algorithm>

#include "functions.hpp"

namespace nic::rows {
namespace {

static_assert(kSide == kLanes, "a register holds the queries in one row of a window");

// One head, for the queries in one row of the window that starts at column x.
// `own` is their row among the window's. Returns with the weighted values in `out`.
template <int keys>
NIC_FMA void attend(const Node& node, const Rows& in, int own, int head, int x, const Row& out) {
  const int size = out.channels / node.heads, first = head * size, pitch = in[0].pitch;
  const int rows = static_cast<int>(in.size());
  const __m256 scale = all(kLog2E / std::sqrt(static_cast<float>(size)));
  __m256 scores[kSide][keys], highest = all(-FLT_MAX);
  for (int row = 0; row < rows; ++row) {
    const float* query = in.data()[own].channel(first) + x;
    const float* key = in.data()[row].channel(out.channels + first) + x;
    __m256 sums[keys] = {};
    for (int d = 0; d < size; ++d, query += pitch, key += pitch) {
      const __m256 queries = load(query);
      __builtin_prefetch(key + 2 * kSide);
      for (int k = 0; k < keys; ++k) sums[k] = _mm256_fmadd_ps(queries, all(key[k]), sums[k]);
    }
    const float* bias = node.bias.data() + (head * kOffsets + own - row + kSide - 1) * kOffsets;
#pragma GCC unroll 8
    for (int k = 0; k < keys; ++k) {
      scores[row][k] = _mm256_fmadd_ps(sums[k], scale, load(bias + kSide - 1 - k) * all(kLog2E));
      highest = _mm256_max_ps(highest, scores[row][k]);
    }
  }
  __m256 total = all(0);
  for (int row = 0; row < rows; ++row) {
    __m256 weights[keys];
#pragma GCC unroll 8
    for (int k = 0; k < keys; ++k) total += weights[k] = power_of_two(scores[row][k] - highest);
    const float* value = in.data()[row].channel(2 * out.channels + first) + x;
    float* to = out.channel(first) + x;
    for (int d = 0, step = out.pitch; d < size; ++d, value += pitch, to += step) {
      __m256 sum = row == 0 ? all(0) : load(to);
      __builtin_prefetch(value + 2 * kSide);
      for (int k = 0; k < keys; ++k) sum = _mm256_fmadd_ps(weights[k], all(value[k]), sum);
      store(to, sum);
    }
  }
  const __m256 share = all(1) / total;
  for (int c = first; c < first + size; ++c) {
    store(out.channel(c) + x, load(out.channel(c) + x) * share);
  }
}

}  // namespace

// Left to right, as half a window at the edge writes over the start of the next.
NIC_FMA void attention(const Node& node, const Rows& in, int row, const Row& out) {
  const int own = row - std::max(0, window_start(node, row));
  for (int head = 0; head < node.heads; ++head) {
    for (int x = window_start(node, 0); x < out.width; x += kSide) {
      if (x < 0 || x + kSide > out.width) {
        attend<kSide / 2>(node, in, own, head, std::max(x, 0), out);
      } else {
        attend<kSide>(node, in, own, head, x, out);
      }
    }
  }
}

// A cache line of positions at a time, whose channels meanwhile stay in the nearest cache.
NIC_FMA void normalise(const Node& node, const Row& in, const Row& out) {
  const int channels = in.channels, pitch = in.pitch;
  const __m256 share = all(1 / static_cast<float>(channels));
  for (int x = 0; x < out.width; x += 2 * kLanes) {
    const float* const from = in.data + x;
    float* const to = out.data + x;
    __m256 mean[2] = {}, factor[2] = {};
    for (int c = 0; c < channels; ++c) {
      for (int i = 0; i < 2; ++i) mean[i] += load(from + c * pitch + i * kLanes);
    }
    for (__m256& sum : mean) sum *= share;
    for (int c = 0; c < channels; ++c) {
      for (int i = 0; i < 2; ++i) {
        const __m256 centred = load(from + c * pitch + i * kLanes) - mean[i];
        factor[i] = _mm256_fmadd_ps(centred, centred, factor[i]);
      }
    }
    for (__m256& sum : factor) {
      sum = all(1) / _mm256_sqrt_ps(_mm256_fmadd_ps(sum, share, all(node.constant)));
    }
    const float *gains = node.weights.data(), *biases = node.bias.data();
    for (int c = 0; c < channels; ++c) {
      const __m256 gain = all(gains[c]), bias = all(biases[c]);
      for (int i = 0; i < 2; ++i) {
        const int at = c * pitch + i * kLanes;
        store(to + at, _mm256_fmadd_ps((load(from + at) - mean[i]) * factor[i], gain, bias));
      }
    }
  }
}

}  // namespace nic::rows

#endif
