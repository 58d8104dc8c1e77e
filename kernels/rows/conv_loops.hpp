// A convolution with no padding and a stride of one, for any width of register.
//
// A file defines NIC_TARGET before it includes this, and so gets a copy for its own instructions.
// Each position's sums are made in the same order at every width, so all give the same bits.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>

#include "operators.hpp"

// Unrolled, or the sums would not stay in registers.
#define NIC_EACH_SUM                                   \
  _Pragma("GCC unroll 8") for (int c = 0; c < C; ++c) \
      _Pragma("GCC unroll 3") for (int i = 0; i < N; ++i)

namespace nic::rows {
namespace {

// One kernel row's share of N registers of positions, for C channels from `first`. `R` has the
// registers' types and operations. The sums wait in `out` for the next kernel row.
//
// A narrow convolution does twice the products in an instruction. Each of its input rows has a
// scale of its own, so each is summed alone in integers.
template <typename R, Op op, int N, int C>
NIC_TARGET inline void add_row(const Node& node, const Rows& in, const Row& out, int x, int dy,
                               int first) {
  constexpr bool narrow = op == Op::kNarrowConv;
  const Row& row = in.data()[dy];
  const int words = row.channels - narrow, pitch = row.pitch, columns = node.columns;
  const int per_row = columns * words * kGroup, per_group = node.rows * per_row;
  const void* all_weights = node.weights.data();
  if (narrow) all_weights = node.narrow_weights.data();
  const char* weights =
      static_cast<const char*>(all_weights) + 4 * (first / kGroup * per_group + dy * per_row);

  typename R::Floats sums[C][N] = {};  // The bits of integers, if narrow.
  for (int dx = 0; dx < columns; ++dx) {
    const float* from = row.data + x + dx;
    for (int word = 0; word < words; ++word, from += pitch, weights += 4 * kGroup) {
      typename R::Floats values[N];
      for (int i = 0; i < N; ++i) values[i] = R::load(from + i * R::kWidth);
#pragma GCC unroll 8
      for (int c = 0; c < C; ++c) {
        float bits;
        std::memcpy(&bits, weights + 4 * (c / kGroup * per_group + c % kGroup), sizeof bits);
        const auto weight = R::all(bits);
        for (int i = 0; i < N; ++i) {
          if constexpr (narrow) R::add_pairs(sums[c][i], values[i], weight);
          if constexpr (!narrow) sums[c][i] = R::fma(values[i], weight, sums[c][i]);
        }
      }
    }
  }

  float* const to = out.channel(first) + x;
  const int step = out.pitch;
  float factors[C];
  std::fill_n(factors, C, 1.0f);
  if constexpr (narrow) {
    const float row_scale = *row.channel(words), *scales = node.scales.data() + first;
    NIC_EACH_SUM sums[c][i] = R::convert(sums[c][i]);
    for (int c = 0; c < C; ++c) factors[c] = row_scale * scales[c];
  }
  if (dy == 0) {
    const float* biases = node.bias.data() + first;
    NIC_EACH_SUM sums[c][i] = R::fma(sums[c][i], R::all(factors[c]), R::all(biases[c]));
  } else {
    NIC_EACH_SUM {
      const auto earlier = R::load(to + c * step + i * R::kWidth);
      sums[c][i] = R::fma(sums[c][i], R::all(factors[c]), earlier);
    }
  }
  if (dy == node.rows - 1 && !(node.low == -INFINITY && node.high == INFINITY)) {
    NIC_EACH_SUM sums[c][i] = R::clip(sums[c][i], R::all(node.low), R::all(node.high));
  }
  if (dy == node.rows - 1 && node.inputs.size() == 2) {
    const float* residual = in.back().channel(first) + x;
    NIC_EACH_SUM sums[c][i] += R::load(residual + c * step + i * R::kWidth);
  }
  NIC_EACH_SUM R::store(to + c * step + i * R::kWidth, sums[c][i]);
}

// A kernel row at a time, so that its inputs stay in the nearest cache for every channel.
template <typename R, Op op, int N>
NIC_TARGET void conv_at(const Node& node, const Rows& in, const Row& out, int x) {
  for (int dy = 0; dy < node.rows; ++dy) {
    int first = 0;
    for (; first + R::kChannels - kGroup < out.channels; first += R::kChannels) {
      add_row<R, op, N, R::kChannels>(node, in, out, x, dy, first);
    }
    if (first < out.channels) add_row<R, op, N, kGroup>(node, in, out, x, dy, first);
  }
}

// Up to `most` registers of positions at a time.
template <typename R, Op op, int most>
NIC_TARGET void conv_row(const Node& node, const Rows& in, const Row& out) {
  for (int x = 0; x < out.width;) {
    const int left = (out.width - x + R::kWidth - 1) / R::kWidth;
    // One register alone would wait on its own sums, so four are done as two and two.
    const int count = left == 4 ? 2 : std::min(left, most);
    if (count == 3) conv_at<R, op, 3>(node, in, out, x);
    if (count == 2) conv_at<R, op, 2>(node, in, out, x);
    if (count == 1) conv_at<R, op, 1>(node, in, out, x);
    x += count * R::kWidth;
  }
}

}  // namespace
}  // namespace nic::rows
