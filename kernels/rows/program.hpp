// A graph as a list of operators on feature maps. docs/format.md gives its bytes.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "base/bytes.hpp"

namespace nic::rows {

constexpr int kMaxNodes = 1024, kMaxInputs = 16, kMaxChannels = 2048, kMaxSide = 1 << 14;

// Along one axis of a window, output i is input `first + i * step`. The size is
// ceil((input size + extra) / step), or `most` if that is less.
struct Axis {
  int first, extra, step, most;
};

enum class Type { kFloat, kInt, kPixels };

// What the program's reader and its plan need to know of an operator.
enum class Role { kPlain, kInput, kOutput, kPixels, kWindow, kNarrow, kTakesNarrow };

struct Node {
  size_t op;  // Its place in operators/table.hpp.
  Role role;
  int channels;
  std::vector<size_t> inputs;  // Earlier nodes.

  int argument = 0;  // An input's or output's place in the call, or a window's first channel.
  int rows = 1, columns = 1;  // Of a kernel.
  int group = 1;              // Output channels that a convolution computes together.
  uint64_t used_taps = 0;    // Of a kernel, a bit for each place that has a weight other than zero.
  int factor = 1;            // Of a shuffle.
  int heads = 1;             // Of attention.
  int peak = 1;              // The largest value of a narrow row.
  Type type = Type::kFloat;  // Of an input's array.
  // A window repeats the edge; a concat interleaves; attention is shifted; a byte conv rounds.
  bool flag = false;
  Axis down{}, across{};
  float low = 0, high = 0;  // Of a clip, alone or after a convolution.
  float constant = 0;  // A leaky or a gate's slope, or what a normalisation adds to the variance.

  std::vector<float> weights, bias, scales;
  std::vector<int16_t> narrow_weights;
  std::vector<int16_t> summed_weights;  // Of a narrow kernel's two columns, where that can be done.
  std::vector<int8_t> byte_weights;     // Of a byte conv, whose narrow ones are the same numbers.
  std::vector<int32_t> first_sums;      // They take back what is added to its bytes.
  std::vector<int> picked;              // The input's channel for each of the result's.

  bool is_output() const { return role == Role::kOutput || role == Role::kPixels; }
};

struct Program {
  // Throws Error. What it accepts is safe to run, on any shapes that a Call takes.
  explicit Program(Bytes bytes);
  // One after the other, with no array between them. `places` has, for each of the second's inputs,
  // its place among the new program's, or kHandedOver if it is the first's one output.
  Program(const Program& first, const Program& second, const std::vector<int>& places);

  static constexpr int kHandedOver = -1;

  std::vector<Node> nodes;
};

constexpr int round_up(int value, int unit) { return (value + unit - 1) / unit * unit; }

}  // namespace nic::rows
