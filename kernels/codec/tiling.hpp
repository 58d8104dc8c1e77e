// How a picture is cut into tiles. All is in cells of the model's `align` pixels.
#pragma once

#include "devices/device.hpp"
#include "format/file.hpp"

namespace nic {

struct Box {
  int top, left, bottom, right;

  Grid grid() const { return {bottom - top, right - left}; }
};

struct Tiling {
  // Throws if the header's tiles do not suit the model.
  Tiling(const Model& model, const Header& header);

  Box box(size_t index) const;
  Box with_halo(const Box& box, int halo) const;

  Grid whole, tile;
  size_t count;
};

// Gives the header the fewest tiles that will do, as even as can be.
void choose_tiles(const Model& model, Header& header);

// A map of some cells.
struct Cells {
  Region at(int top, int left) const { return {map, top * tensor.height, left * tensor.width}; }

  const Tensor& tensor;
  rows::Array map;
};

}  // namespace nic
