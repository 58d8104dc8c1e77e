// Each operator computes one row of its map, a register at a time. So it reads and writes past a
// row's width, within the pitch. What lies there means nothing, and reaches no result.
#pragma once

#if defined(__x86_64__) && defined(__GNUC__)
#define NIC_ROWS_SUPPORTED

#include <immintrin.h>

#include "plan.hpp"

// Attributes and not compiler flags, so that no inline function shared with other files is
// compiled for these instructions.
#define NIC_FMA __attribute__((target("avx2,fma")))
#define NIC_AVX512 __attribute__((target("avx2,fma,avx512f,avx512vnni")))

namespace nic::rows {

struct Row {
  float* data;
  int channels, width, pitch;
  bool is_point;

  float* channel(int index) const { return data + index * pitch; }
};

using Rows = std::vector<Row>;

// convolutions.cpp
NIC_FMA void conv(const Node& node, const Rows& in, const Row& out);
NIC_FMA void depthwise(const Node& node, const Rows& in, const Row& out);
NIC_FMA void narrow(const Node& node, const Row& in, const Row& out);

// conv_avx512.cpp
NIC_AVX512 void conv_avx512(const Node& node, const Rows& in, const Row& out);

// moves.cpp
NIC_FMA void read(const Array& array, int row, const Row& out);
NIC_FMA void write(const Row& in, const Array& array, int row);
NIC_FMA void write_pixels(const Row& in, const Array& array, int row);
NIC_FMA void window(const Node& node, const Rows& in, const Row& out);
NIC_FMA void concat(const Node& node, const Rows& in, const Row& out);
NIC_FMA void shuffle(const Node& node, const Row& in, int row, const Row& out);
NIC_FMA void unshuffle(const Rows& in, const Row& out);

// attention.cpp
NIC_FMA void attention(const Node& node, const Rows& in, int row, const Row& out);
NIC_FMA void normalise(const Node& node, const Row& in, const Row& out);

// arithmetic.cpp
NIC_FMA void arithmetic(const Node& node, const Rows& in, const Row& out);

NIC_FMA inline __m256 load(const float* from) { return _mm256_loadu_ps(from); }
NIC_FMA inline void store(float* to, __m256 values) { _mm256_storeu_ps(to, values); }
NIC_FMA inline __m256 all(float value) { return _mm256_set1_ps(value); }
NIC_FMA inline __m256 magnitude(__m256 x) { return _mm256_andnot_ps(all(-0.0f), x); }
// In this order a NaN passes through.
NIC_FMA inline __m256 clip(__m256 x, __m256 low, __m256 high) {
  return _mm256_min_ps(high, _mm256_max_ps(low, x));
}

}  // namespace nic::rows

#endif
