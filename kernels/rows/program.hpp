// A graph as a list of operators on feature maps. docs/format.md gives its bytes.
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
  kLeaky, kRoot, kSigmoid, kGelu, kCos, kSin,
  kNormalise, kAttention,
};

constexpr int kLanes = 8, kWideLanes = 16;  // Values in a register of AVX2, and of AVX-512.
constexpr int kGroup = 4;  // Output channels that a convolution computes together.
constexpr int kSide = 8;  // Of a window of attention.
constexpr int kOffsets = 2 * kSide - 1;  // From a key to a query, along one axis.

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
  int rows = 1, columns = 1;  // Of a kernel.
  int factor = 1;             // Of a shuffle.
  int heads = 1;              // Of attention.
  int peak = 1;               // The largest value of a narrow row.
  // An input is int32; a window repeats the edge; a concat interleaves; attention is shifted.
  bool flag = false;
  Axis down{}, across{};
  float low = 0, high = 0;  // Of a clip, alone or after a convolution.
  float constant = 0;       // A leaky slope, or what a normalisation adds to the variance.

  // A convolution's weights are in the order that its loop reads them: group, kernel row, kernel
  // column, input channel, channel in the group. Narrow ones hold two input channels in a word.
  std::vector<float> weights, bias, scales;
  std::vector<int16_t> narrow_weights;
};

// Where the window of attention that holds a row or column starts. A shifted first one is at -4.
inline int window_start(const Node& node, int place) {
  const int shift = node.flag ? kSide / 2 : 0;
  return (place + shift) / kSide * kSide - shift;
}

struct Program {
  // Throws std::invalid_argument. What it accepts is safe to run, on any shapes that `plan` takes.
  Program(const uint8_t* bytes, size_t size);

  std::vector<Node> nodes;
};

void require(bool condition, const char* otherwise);

constexpr int round_up(int value, int unit) { return (value + unit - 1) / unit * unit; }

}  // namespace nic::rows
