// A light graph as a list of operators on feature maps. docs/format.md gives its bytes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace nic::rows {

// The numbers are part of the bundle's format: add to the end.
enum class Op : uint32_t {
  kInput, kOutput, kPixels, kConstant,
  kWindow, kConcat, kShuffle, kUnshuffle,
  kConv, kDepthwise, kNarrow, kNarrowConv,
  kAdd, kMultiply, kDivide,
  kAbs, kLog, kExp, kRound, kClip,
};

constexpr int kLanes = 8, kWideLanes = 16;  // Values in a register of AVX2, and of AVX-512.
constexpr int kGroup = 4;  // Output channels that a convolution computes together.
constexpr int kNarrowPeak = (1 << 14) - 1;  // The largest value of a kNarrow row.

// Along one axis of a window, output i is input `first + i * step`. The size is
// ceil((input size + extra) / step), or `most` if that is less.
struct Axis {
  int first, extra, step, most;
};

struct Node {
  Op op;
  int channels;
  std::vector<size_t> inputs;  // Earlier nodes.

  int argument = 0;  // An input's or output's place in the call, or a window's first channel.
  int size = 1;      // A kernel's side, or a shuffle's factor.
  bool flag = false;  // An input is int32; a window repeats the edge; a concat interleaves.
  Axis down{}, across{};
  float low = 0, high = 0;  // Of a clip, alone or after a convolution.

  // A convolution's weights are in the order that its loop reads them: group, kernel row, kernel
  // column, input channel, channel in the group. Narrow ones hold two input channels in a word.
  std::vector<float> weights, bias, scales;
  std::vector<int16_t> narrow_weights;
};

struct Program {
  // Throws std::invalid_argument. What it accepts is safe to run, on any shapes that `plan` takes.
  Program(const uint8_t* bytes, size_t size);

  std::vector<Node> nodes;
};

void require(bool condition, const char* otherwise);

constexpr int round_up(int value, int unit) { return (value + unit - 1) / unit * unit; }

}  // namespace nic::rows
