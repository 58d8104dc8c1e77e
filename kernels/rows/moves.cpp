// The operators that only move values.
#include "operators.hpp"

#ifdef NIC_ROWS_SUPPORTED

#include <algorithm>
#include <cstring>

namespace nic::rows {
namespace {

template <typename T>
T* row_of(const Array& array, int channel, int row) {
  const Shape& shape = array.shape;
  return static_cast<T*>(array.data) + (ptrdiff_t{channel} * shape.height + row) * shape.width;
}

NIC_FMA inline void copy(const float* from, float* to, int count) {
  for (int x = 0; x < count; x += kLanes) store(to + x, load(from + x));
}

// For the caller's arrays, which have no room to spare.
NIC_FMA inline void copy_exactly(const float* from, float* to, int count) {
  if (count < kLanes) {
    std::copy_n(from, count, to);
    return;
  }
  copy(from, to, count - kLanes);
  store(to + count - kLanes, load(from + count - kLanes));
}

// The rows of an array's channels lie too far apart for the processor to see what comes next.
NIC_FMA inline void prefetch_next(const Array& array, int channel, int row) {
  if (row + 1 == array.shape.height) return;
  const float* next = row_of<float>(array, channel, row + 1);
  for (int x = 0; x < array.shape.width; x += 2 * kLanes) __builtin_prefetch(next + x, 0, 2);
}

NIC_FMA inline void every_other(const float* from, float* to, int count) {
  for (int x = 0; x < count; x += kLanes) {
    const __m256 mixed = _mm256_shuffle_ps(load(from + 2 * x), load(from + 2 * x + 7), 0xD8);
    store(to + x, _mm256_castpd_ps(_mm256_permute4x64_pd(_mm256_castps_pd(mixed), 0xD8)));
  }
}

// a0 b0 a1 b1 ..., in two registers.
struct Woven {
  __m256 first, second;
};

NIC_FMA inline Woven weave(__m256 a, __m256 b) {
  const __m256 low = _mm256_unpacklo_ps(a, b), high = _mm256_unpackhi_ps(a, b);
  return {_mm256_permute2f128_ps(low, high, 0x20), _mm256_permute2f128_ps(low, high, 0x31)};
}

NIC_FMA inline void store_woven(float* to, Woven values, int room) {
  store(to, values.first);
  if (room > kLanes) store(to + kLanes, values.second);
}

}  // namespace

NIC_FMA void read(const Array& array, int row, const Row& out) {
  for (int c = 0; c < out.channels; ++c) {
    if (array.type == Type::kInt) {
      const int32_t* __restrict from = row_of<int32_t>(array, c, row);
      float* __restrict to = out.channel(c);
      for (int x = 0; x < out.width; ++x) to[x] = static_cast<float>(from[x]);
    } else {
      copy_exactly(row_of<float>(array, c, row), out.channel(c), out.width);
    }
    prefetch_next(array, c, row);
  }
}

NIC_FMA void write(const Row& in, const Array& array, int row) {
  for (int c = 0; c < in.channels; ++c) {
    copy_exactly(in.channel(c), row_of<float>(array, c, row), in.width);
    prefetch_next(array, c, row);
  }
}

// Rounds, and clips to 0...255.
NIC_FMA void write_pixels(const Row& in, const Array& array, int row) {
  uint8_t* const to = static_cast<uint8_t*>(array.data) + ptrdiff_t{3} * row * in.width;
  const __m256i order = _mm256_broadcastsi128_si256(
      _mm_setr_epi8(0, 4, 8, 1, 5, 9, 2, 6, 10, 3, 7, 11, -1, -1, -1, -1));
  for (int x = 0; x < in.width; x += kLanes) {
    __m256i rgb[3];
    for (int c = 0; c < 3; ++c) {
      rgb[c] = _mm256_cvtps_epi32(_mm256_min_ps(load(in.channel(c) + x), all(255)));
    }
    const __m256i planes =
        _mm256_packus_epi16(_mm256_packs_epi32(rgb[0], rgb[1]), _mm256_packs_epi32(rgb[2], rgb[2]));
    const __m256i bytes = _mm256_permutevar8x32_epi32(_mm256_shuffle_epi8(planes, order),
                                                      _mm256_setr_epi32(0, 1, 2, 4, 5, 6, 3, 7));
    if (x + kLanes <= in.width) {
      std::memcpy(to + 3 * x, &bytes, 3 * kLanes);
    } else {
      std::memcpy(to + 3 * x, &bytes, static_cast<size_t>(3 * (in.width - x)));
    }
  }
}

NIC_FMA void window(const Node& node, const Rows& in, const Row& out) {
  if (in.empty()) {
    std::fill_n(out.data, out.channels * out.pitch, 0.0f);
    return;
  }
  const int first = node.across.first, step = node.across.step, width = in[0].width;
  const int begin = std::clamp((step - 1 - first) / step, 0, out.width);
  const int end = std::clamp((width - first + step - 1) / step, begin, out.width);
  for (int c = 0; c < out.channels; ++c) {
    const float* from = in[0].channel(node.argument + c);
    float* const to = out.channel(c);
    const __m256 before = all(node.flag ? from[0] : 0), after = all(node.flag ? from[width - 1] : 0);
    for (int x = 0; x < begin; x += kLanes) store(to + x, before);
    if (begin < end) {
      const float* inside = from + first + begin * step;
      step == 1 ? copy(inside, to + begin, end - begin) : every_other(inside, to + begin, end - begin);
    }
    for (int x = end; x < out.width; x += kLanes) store(to + x, after);
  }
}

NIC_FMA void concat(const Node& node, const Rows& in, const Row& out) {
  const int step = node.flag ? static_cast<int>(in.size()) : 1;
  int first = 0;
  for (const Row& part : in) {
    for (int c = 0; c < part.channels; ++c) {
      copy(part.channel(c), out.channel(first + c * step), out.width);
    }
    first += node.flag ? 1 : part.channels;
  }
}

NIC_FMA void shuffle(const Node& node, const Row& in, int row, const Row& out) {
  const int factor = node.factor, pitch = in.pitch, width = out.width;
  for (int c = 0; c < out.channels; ++c) {
    const float* from = in.channel((c * factor + row % factor) * factor);
    float* const to = out.channel(c);
    for (int x = 0; x < width; x += factor * kLanes, from += kLanes) {
      if (factor == 2) {
        store_woven(to + x, weave(load(from), load(from + pitch)), width - x);
        continue;
      }
      const Woven even = weave(load(from), load(from + 2 * pitch));
      const Woven odd = weave(load(from + pitch), load(from + 3 * pitch));
      store_woven(to + x, weave(even.first, odd.first), width - x);
      const int half = x + 2 * kLanes;
      if (half < width) store_woven(to + half, weave(even.second, odd.second), width - half);
    }
  }
}

NIC_FMA void unshuffle(const Rows& in, const Row& out) {
  for (int c = 0; c < out.channels; ++c) {
    every_other(in[c / 2 % 2].channel(c / 4) + c % 2, out.channel(c), out.width);
  }
}

}  // namespace nic::rows

#endif
