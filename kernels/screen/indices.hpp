// A tile's pixels as indices into its palette, and the squares that say which are covered.
#pragma once

#include "screen/palette.hpp"

namespace nic::screen {

constexpr int kSquare = 16;

// One value for each square of a tile. Those at its right and bottom may be cut.
template <typename T>
struct Squares {
  Squares(int width, int height, T value = {})
      : rows((height + kSquare - 1) / kSquare),
        columns((width + kSquare - 1) / kSquare),
        all(static_cast<size_t>(rows * columns), value) {}

  T& at(int row, int column) { return all.data()[row * columns + column]; }
  // Beyond the tile lies T's zero.
  T get(int row, int column) const {
    const bool within = row >= 0 && row < rows && column >= 0 && column < columns;
    return within ? all.data()[row * columns + column] : T{};
  }
  T& under(int y, int x) { return at(y / kSquare, x / kSquare); }
  T under(int y, int x) const { return all.data()[y / kSquare * columns + x / kSquare]; }

  int rows, columns;
  std::vector<T> all;
};

enum Kind : uint8_t { kOpen, kSolid, kDetailed };  // The network's; one colour; any.
using Cover = Squares<Kind>;

// With a margin that has no colour, so that any pixel's neighbours can be read.
struct Indices {
  static constexpr int kMargin = 8;

  Indices(int width_, int height_)
      : width(width_),
        height(height_),
        stride(width + kMargin),
        all(static_cast<size_t>(place(height, kMargin)), kNoColour) {}

  int place(int y, int x) const { return (y + kMargin) * stride + kMargin + x; }
  uint8_t& at(int y, int x) { return all.data()[place(y, x)]; }
  uint8_t at(int y, int x) const { return all.data()[place(y, x)]; }

  int width, height, stride;
  Data all;
};

}  // namespace nic::screen
