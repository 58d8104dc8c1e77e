// How a picture is cut into tiles. All is in cells of the model's `align` pixels.
#pragma once

#include "devices/device.hpp"
#include "format/file.hpp"

namespace nic {

struct Box {
  int top, left, bottom, right;

  Grid grid() const { return {bottom - top, right - left}; }
  bool is_empty() const { return top >= bottom || left >= right; }
  bool fits(int side) const { return bottom - top <= side && right - left <= side; }
  Box with_halo(int halo, const Box& within) const;
};

struct Tiling {
  // Throws if the header's tiles do not suit the model.
  Tiling(const Model& model, const Header& header);

  Box box(size_t index) const;
  static Box cells_of(const Rectangle& r, int cell) {
    return {r.top / cell, r.left / cell, (r.top + r.rows + cell - 1) / cell,
            (r.left + r.columns + cell - 1) / cell};
  }
  Box all() const { return {0, 0, whole.rows, whole.columns}; }
  Box with_halo(const Box& box, int halo) const { return box.with_halo(halo, all()); }

  Grid whole, tile;
  size_t count;
};

// The fewest parts of a box, as even as can be, that have no side over `pane` with their halos. No
// halo goes beyond `within`.
std::vector<Box> panes_of(const Box& box, int pane, int halo, const Box& within);

// Gives the header the fewest tiles that will do, as even as can be.
void choose_tiles(const Model& model, Header& header);

// A map of some cells.
struct Cells {
  Region at(int top, int left) const {
    return {map, top * tensor.height * tensor.by_rows, left * tensor.width * tensor.by_columns};
  }

  const Tensor& tensor;
  rows::Array map;
};

}  // namespace nic
