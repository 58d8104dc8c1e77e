// The caller's pixels, or a rectangle of them.
#pragma once

#include <algorithm>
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
  // Unless it is 0, each byte has another this far on: what rounding took off, in 256ths, plus 128.
  ptrdiff_t finer = 0;
  int top = 0, left = 0;  // Where it lies in the picture.

  uint8_t* at(int row, int column) const {
    return data + static_cast<size_t>(row) * stride + static_cast<size_t>(column * channels);
  }
  Canvas part(int down, int across, int rows, int columns) const {
    return {at(down, across), stride,       columns, rows, channels, gray, finer,
            top + down,       left + across};
  }
  // These two take a rectangle of the picture.
  bool holds(const Rectangle& r) const { return Rectangle{top, left, height, width}.holds(r); }
  Canvas part(const Rectangle& r) const {
    return part(r.top - top, r.left - left, r.rows, r.columns);
  }
  // Any alpha becomes opaque.
  void put(uint8_t* to, int red, int green, int blue) const {
    if (gray) red = green = blue = (red + green + blue + 1) / 3;
    to[0] = static_cast<uint8_t>(red);
    if (channels > 2) {
      to[1] = static_cast<uint8_t>(green);
      to[2] = static_cast<uint8_t>(blue);
    }
    if (channels % 2 == 0) to[channels - 1] = 255;
    if (finer != 0) std::fill_n(to + finer, channels, uint8_t{128});
  }
  // The same with `finer`, from values within 0...255.
  void put_finely(uint8_t* to, const float* rgb) const {
    for (int c = 0; c < (channels > 2 ? 3 : 1); ++c) {
      const float value = gray ? (rgb[0] + rgb[1] + rgb[2]) / 3 : rgb[c];
      const int both = static_cast<int>(256 * value + 128.5f);
      to[c] = static_cast<uint8_t>(both >> 8);
      to[finer + c] = static_cast<uint8_t>(both);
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
