// A picture to encode, as the caller holds it.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdlib>

#include "base/rectangle.hpp"

namespace nic {

// Samples of 8 bits. The steps are in bytes, and may be zero or negative.
struct Plane {
  const uint8_t* data = nullptr;
  ptrdiff_t down = 0, across = 0;

  const uint8_t* at(int row, int column) const { return data + row * down + column * across; }
};

// In place of colours: dense planes of floats, and what the file is to say that they came from.
struct Bands {
  const float* planes = nullptr;
  int count = 0, sample_type = 0;
};

struct Picture {
  int width = 0, height = 0;
  Plane colour;
  int colours = 3;            // Or 1.
  ptrdiff_t next_colour = 1;  // From red to green.
  Plane alpha;                // With no data, there is none.
  Bands bands;

  // A gray picture has the same in all three.
  uint8_t at(int row, int column, int channel) const {
    return colour.at(row, column)[colours == 1 ? 0 : channel * next_colour];
  }
  uint8_t opacity(int row, int column) const { return alpha.data ? *alpha.at(row, column) : 255; }
  // How many levels two pixels are apart, in the colour that differs most.
  int step(int row, int column, int other_row, int other_column) const {
    int most = 0;
    for (int c = 0; c < 3; ++c)
      most = std::max(most, std::abs(at(row, column, c) - at(other_row, other_column, c)));
    return most;
  }
  Picture part(const Rectangle& r) const {
    Picture part = *this;
    part.width = r.columns;
    part.height = r.rows;
    part.colour.data = colour.at(r.top, r.left);
    if (alpha.data) part.alpha.data = alpha.at(r.top, r.left);
    return part;
  }
  bool is_gray() const {
    for (int y = 0; y < height && colours != 1; ++y) {
      for (int x = 0; x < width; ++x) {
        if (at(y, x, 0) != at(y, x, 1) || at(y, x, 0) != at(y, x, 2)) return false;
      }
    }
    return true;
  }
};

}  // namespace nic
