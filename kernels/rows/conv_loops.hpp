// A convolution with no padding and a stride of one, for any width of register.
//
// A file defines NIC_TARGET before it includes this, and so gets a copy for its own instructions.
// Each position's sums are made in the same order at every width, so all give the same bits.
#pragma once

#include <algorithm>
#include <cstring>

#include "operators.hpp"

namespace nic::rows {
namespace {

// N registers of positions, for a group of channels. `R` has the registers' types and operations.
template <typename R, int N>
using Sums = typename R::Floats[kGroup][N];

template <typename R, int N>
NIC_TARGET inline void add_floats(const Node& node, const Rows& in, int x, int first,
                                  Sums<R, N>& sums) {
  const int rows = node.rows, columns = node.columns;
  const int channels = in[0].channels, pitch = in[0].pitch;
  const float* weights = node.weights.data() + first * rows * columns * channels;
  for (int dy = 0; dy < rows; ++dy) {
    for (int dx = 0; dx < columns; ++dx) {
      const float* from = in[static_cast<size_t>(dy)].data + x + dx;
      for (int c = 0; c < channels; ++c, from += pitch, weights += kGroup) {
        typename R::Floats values[N];
        for (int i = 0; i < N; ++i) values[i] = R::load(from + i * R::kWidth);
        for (int g = 0; g < kGroup; ++g) {
          const auto weight = R::all(weights[g]);
          for (int i = 0; i < N; ++i) sums[g][i] = R::fma(values[i], weight, sums[g][i]);
        }
      }
    }
  }
}

// Twice the products in an instruction. Each input row has a scale of its own, so each is summed
// alone in integers.
template <typename R, int N>
NIC_TARGET inline void add_narrow(const Node& node, const Rows& in, int x, int first,
                                  Sums<R, N>& sums) {
  using Ints = typename R::Ints;
  const int rows = node.rows, columns = node.columns;
  const int pairs = in[0].channels - 1, pitch = in[0].pitch;
  const int16_t* weights = node.narrow_weights.data() + first * rows * columns * 2 * pairs;
  for (int dy = 0; dy < rows; ++dy) {
    const Row& row = in[static_cast<size_t>(dy)];
    Ints whole[kGroup][N];
    for (int g = 0; g < kGroup; ++g) {
      for (int i = 0; i < N; ++i) whole[g][i] = R::all_ints(0);
    }
    for (int dx = 0; dx < columns; ++dx) {
      const float* from = row.data + x + dx;
      for (int c = 0; c < pairs; ++c, from += pitch, weights += 2 * kGroup) {
        Ints values[N];
        for (int i = 0; i < N; ++i) values[i] = R::bits(R::load(from + i * R::kWidth));
        for (int g = 0; g < kGroup; ++g) {
          int32_t pair;
          std::memcpy(&pair, weights + 2 * g, sizeof pair);
          const Ints weight = R::all_ints(pair);
          for (int i = 0; i < N; ++i) R::add_pairs(whole[g][i], values[i], weight);
        }
      }
    }
    for (int g = 0; g < kGroup; ++g) {
      const auto scale = R::all(*row.channel(pairs) * node.scales[static_cast<size_t>(first + g)]);
      for (int i = 0; i < N; ++i) sums[g][i] = R::fma(R::convert(whole[g][i]), scale, sums[g][i]);
    }
  }
}

// Every channel at N registers of positions, whose inputs meanwhile stay in the nearest cache.
template <typename R, int N, Op op>
NIC_TARGET void conv_at(const Node& node, const Rows& in, const Row& out, int x) {
  const float* residual = node.inputs.size() == 2 ? in.back().data : nullptr;
  for (int first = 0; first < out.channels; first += kGroup) {
    Sums<R, N> sums;
    for (int g = 0; g < kGroup; ++g) {
      for (int i = 0; i < N; ++i) sums[g][i] = R::all(node.bias[static_cast<size_t>(first + g)]);
    }
    if constexpr (op == Op::kConv) {
      add_floats<R, N>(node, in, x, first, sums);
    } else {
      add_narrow<R, N>(node, in, x, first, sums);
    }
    const auto low = R::all(node.low), high = R::all(node.high);
    float* const to = out.data;
    const int pitch = out.pitch;
#pragma GCC unroll 4
    for (int g = 0; g < kGroup; ++g) {
#pragma GCC unroll 3
      for (int i = 0; i < N; ++i) {
        const int at = (first + g) * pitch + x + i * R::kWidth;
        const auto value = R::clip(sums[g][i], low, high);
        R::store(to + at, residual ? value + R::load(residual + at) : value);
      }
    }
  }
}

// Up to `most` registers of positions at a time.
template <typename R, Op op, int most>
NIC_TARGET void conv_row(const Node& node, const Rows& in, const Row& out) {
  for (int x = 0; x < out.width;) {
    const int left = (out.width - x + R::kWidth - 1) / R::kWidth;
    // One register alone would wait on its own sums, so four are done as two and two.
    const int count = left == 4 ? 2 : std::min(left, most);
    if (count == 3) conv_at<R, 3, op>(node, in, out, x);
    if (count == 2) conv_at<R, 2, op>(node, in, out, x);
    if (count == 1) conv_at<R, 1, op>(node, in, out, x);
    x += count * R::kWidth;
  }
}

}  // namespace
}  // namespace nic::rows
