// What an operator is given, and what it must have. Each computes one row of its map.
//
// A SIMD version goes a register at a time, so it reads and writes past a row's width. What lies
// there means nothing, and reaches no result. An input may be a view of a wider row, whose pitch it
// then has.
#pragma once

// All that the operators use is included here, before any instruction set is switched on. So no
// inline function that is shared with other files is compiled for one.
#include <algorithm>
#include <array>
#include <cfloat>
#include <cmath>
#include <cstring>
#include <initializer_list>
#include <utility>

#include "base/canvas.hpp"
#include "rows/lookahead.hpp"
#include "rows/program.hpp"

namespace nic::rows {

constexpr int kWidest = 16;        // Floats in the widest register.
constexpr int kSpareChannels = 5;  // A convolution's last group may write this many too far.

struct Shape {
  int channels, height, width;

  bool same_area(const Shape& other) const {
    return height == other.height && width == other.width;
  }
  bool operator==(const Shape& other) const {
    return channels == other.channels && same_area(other);
  }
  size_t values() const {
    return static_cast<size_t>(channels) * static_cast<size_t>(height) * static_cast<size_t>(width);
  }
  bool is_point() const { return height == 1 && width == 1; }
  // From one channel of a row to the next. A spare register lets loops run past the end, and an
  // odd number of registers spreads the channels over the cache's sets.
  int pitch() const { return ((round_up(width, kWidest) / kWidest + 1) | 1) * kWidest; }
};

// One of the caller's arrays. With no data, an input is all zeros and an output is not wanted.
struct Array {
  void* data;
  Type type;
  Shape shape;
  size_t row_step, channel_step;  // In values.
  Canvas canvas{};                // For pixels: it takes those from this corner of the map on.
  int top = 0, left = 0;

  static Array dense(void* data, Type type, Shape shape) {
    const auto width = static_cast<size_t>(shape.width);
    if (type == Type::kPixels)
      return pixels(shape, {static_cast<uint8_t*>(data), 3 * width, shape.width, shape.height}, 0,
                    0);
    return {data, type, shape, width, width * static_cast<size_t>(shape.height)};
  }
  // With the channels of each row together, which is the order that programs work in.
  static Array by_rows(void* data, Type type, Shape shape) {
    const auto width = static_cast<size_t>(shape.width);
    return {data, type, shape, width * static_cast<size_t>(shape.channels), width};
  }
  static Array pixels(Shape shape, const Canvas& canvas, int top, int left) {
    return {canvas.data, Type::kPixels, shape, 0, 0, canvas, top, left};
  }
  template <typename T>
  T* line(int channel, int row) const {
    return static_cast<T*>(data) + static_cast<size_t>(channel) * channel_step +
           static_cast<size_t>(row) * row_step;
  }
};

struct Row {
  float* data;
  int channels, width, pitch;
  bool is_point;

  float* channel(int index) const { return data + index * pitch; }
};

struct Task {
  const Node& node;
  const Row* in;  // Each input's rows, from the top down. A window's row of zeros has none.
  int count;
  Row out;
  int row;
  const Array* array;  // For an input or an output.
  Lookahead& ahead;
};

struct Span {
  int first, count;
};

using Sources = std::vector<const Node*>;
using Shapes = std::vector<Shape>;

// The defaults suit an operator on single values. There are none for these two:
//
//   static void plain(const Task&);  The specification, which runs anywhere.
//   static void simd(const Task&);   The same on registers, under #ifdef NIC_SIMD.
struct Operator {
  static constexpr Role kRole = Role::kPlain;

  // Takes the settings that follow a node's inputs. False if the inputs do not suit it.
  static bool read(Words&, Node& node, const Sources& in) {
    return in.size() == 1 && in[0]->channels == node.channels;
  }
  // A height of zero says that the inputs' sizes do not suit it.
  static Shape shape(const Node& node, const Shapes& in) {
    return {node.channels, in[0].height, in[0].width};
  }
  // The rows that one of its own takes from an input of that height.
  static Span rows(const Node&, size_t /* input */, int row, int height) {
    return {height == 1 ? 0 : row, 1};
  }
};

// All of an operator but its arithmetic.
struct Rules {
  const char* name;
  Role role;
  bool (*read)(Words&, Node&, const Sources&);
  Shape (*shape)(const Node&, const Shapes&);
  Span (*rows)(const Node&, size_t, int, int);
};

using Kernel = void (*)(const Task&);

}  // namespace nic::rows
