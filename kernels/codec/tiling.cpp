#include "codec/tiling.hpp"

namespace nic {
namespace {

constexpr int kLeastSide = 256;  // Of a tile that was made smaller to save memory.

int parts(uint32_t size, int each) { return (static_cast<int>(size) + each - 1) / each; }

}  // namespace

Tiling::Tiling(const Model& model, const Header& header)
    : whole{parts(header.height, model.align), parts(header.width, model.align)},
      tile{parts(header.tile_height, model.align), parts(header.tile_width, model.align)},
      count(static_cast<size_t>(header.tile_count())) {
  for (const uint32_t side : {header.tile_width, header.tile_height}) {
    if ((header.tiled && side % static_cast<uint32_t>(model.align) != 0) ||
        parts(side, model.align) * model.align > model.tile) {
      throw Error(NIC_DAMAGED, "the file's tiles, " + std::to_string(header.tile_width) + "x" +
                                   std::to_string(header.tile_height) + ", do not suit its model");
    }
  }
}

Box Tiling::box(size_t index) const {
  const auto columns = static_cast<size_t>((whole.columns + tile.columns - 1) / tile.columns);
  const int top = static_cast<int>(index / columns) * tile.rows;
  const int left = static_cast<int>(index % columns) * tile.columns;
  return with_halo({top, left, top + tile.rows, left + tile.columns}, 0);
}

Box Box::with_halo(int halo, const Box& within) const {
  return {std::max(top - halo, within.top), std::max(left - halo, within.left),
          std::min(bottom + halo, within.bottom), std::min(right + halo, within.right)};
}

std::vector<Box> panes_of(const Box& box, int pane, int halo, const Box& within) {
  const auto even = [&](int size, int seen) {
    const auto all = static_cast<uint32_t>(size);
    return seen <= pane || size == 0 ? size : parts(all, parts(all, std::max(pane - 2 * halo, 1)));
  };
  const Grid own = box.grid(), seen = box.with_halo(halo, within).grid();
  const int rows = even(own.rows, seen.rows), columns = even(own.columns, seen.columns);
  std::vector<Box> panes;
  for (int top = box.top; top < box.bottom; top += rows) {
    for (int left = box.left; left < box.right; left += columns)
      panes.push_back(Box{top, left, top + rows, left + columns}.with_halo(0, box));
  }
  return panes;
}

void choose_tiles(const Model& model, Header& header) {
  const int align = model.align, most = model.tile / align * align;
  header.tile_width = header.width;
  header.tile_height = header.height;
  header.tiled = std::max(header.width, header.height) > static_cast<uint32_t>(most);
  if (!header.tiled) return;
  if (model.sees_all) {
    throw Error(NIC_UNSUPPORTED,
                "this model looks at the whole picture at once, so no side may be over " +
                    with_commas(static_cast<uint64_t>(most)) + " pixels");
  }
  int halo = model.analysis->halo;
  for (const Synthesis& synthesis : model.syntheses) halo = std::max(halo, synthesis.halo);
  const int room = std::max(model.analysis->window - 2 * halo * align, kLeastSide);
  const bool has_panes = model.pane != Model::kWholeTile;
  const int longest = has_panes ? most : std::max(std::min(most, room) / align, 1) * align;
  for (uint32_t* side : {&header.tile_width, &header.tile_height})
    *side = static_cast<uint32_t>(parts(*side, parts(*side, longest) * align) * align);
}

}  // namespace nic
