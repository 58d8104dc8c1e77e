// The caller's pixels, or a rectangle of them.
#pragma once

#include <cstddef>
#include <cstdint>

#include "base/rectangle.hpp"

namespace nic {

struct Canvas {
  uint8_t* data = nullptr;
  size_t stride = 0;
  int width = 0, height = 0;
  int channels = 3;   // Bytes for each pixel. With 2 or 4, the last is alpha.
  bool gray = false;  // The three colours are averaged, even if they are stored as three.

  uint8_t* at(int row, int column) const {
    return data + static_cast<size_t>(row) * stride + static_cast<size_t>(column * channels);
  }
  Canvas part(int top, int left, int rows, int columns) const {
    return {at(top, left), stride, columns, rows, channels, gray};
  }
  Canvas part(const Rectangle& r) const { return part(r.top, r.left, r.rows, r.columns); }
  // Any alpha becomes opaque.
  void put(uint8_t* to, int red, int green, int blue) const {
    if (gray) red = green = blue = (red + green + blue + 1) / 3;
    to[0] = static_cast<uint8_t>(red);
    if (channels > 2) {
      to[1] = static_cast<uint8_t>(green);
      to[2] = static_cast<uint8_t>(blue);
    }
    if (channels % 2 == 0) to[channels - 1] = 255;
  }
  void fill(int level) const {
    for (int y = 0; y < height; ++y) {
      for (int x = 0; x < width; ++x) put(at(y, x), level, level, level);
    }
  }
};

}  // namespace nic
