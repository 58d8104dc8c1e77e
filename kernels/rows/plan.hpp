// The order in which a band of a program's rows is computed, and where each row is kept.
//
// A row is computed just before its first use, and its memory is reused after its last. So the
// working set is a few rows of each map, which stay in the core's own cache.
#pragma once

#include "program.hpp"

namespace nic::rows {

struct Shape {
  int channels, height, width;

  bool same_area(const Shape& other) const {
    return height == other.height && width == other.width;
  }
  bool operator==(const Shape& other) const {
    return channels == other.channels && same_area(other);
  }
  bool is_point() const { return height == 1 && width == 1; }
  // From one channel of a row to the next. A spare register lets loops run past the end, and an
  // odd number of registers spreads the channels over the cache's sets.
  int pitch() const { return ((round_up(width, kWideLanes) / kWideLanes + 1) | 1) * kWideLanes; }
};

enum class Type { kFloat, kInt, kPixels };

// One of the caller's arrays: (channels, height, width), or (height, width, 3) for pixels.
struct Array {
  void* data;
  Type type;
  Shape shape;
};

struct Call {
  // Finds each node's shape, and throws std::invalid_argument if the arrays do not fit.
  Call(const Program& program, std::vector<Array> inputs, std::vector<Array> outputs);

  // How many threads the work is worth, up to `threads`.
  int bands(int threads) const;

  const std::vector<Node>& nodes;
  std::vector<Array> inputs, outputs;
  std::vector<Shape> shapes;
};

struct Step {
  size_t node;
  int row;
  size_t first_source, sources;  // A run of Plan::sources.
  size_t offset;                 // Of its result in the scratch memory.
};

struct Plan {
  Plan() = default;
  Plan(const Call& call, int band, int bands);

  std::vector<Step> steps;
  // Earlier steps. Each input gives its rows from the top down; a window's zero row takes none.
  std::vector<size_t> sources;
  size_t scratch = 0;  // In floats.
};

}  // namespace nic::rows
