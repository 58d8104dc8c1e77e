#include "codec/layers.hpp"

#include "screen/layer.hpp"

namespace nic {

void paint_layers(const File& file, const Canvas& canvas) {
  if (file.bare && file.layers.empty()) {
    throw Error(NIC_CUT_SHORT,
                "too little of the file has arrived: not even its first tile is whole");
  }
  for (size_t index = 0; index < (file.bare ? file.tile_count() : file.layers.size()); ++index) {
    if (!canvas.holds(file.tile(index))) continue;
    const Canvas part = canvas.part(file.tile(index));
    if (file.bare) part.fill(128);
    if (index < file.layers.size())
      screen::Layer::read(checked(file.layers[index]), part.width, part.height).paint(part);
  }
}

Picture without_covered(const Picture& source, const Header& header,
                        const std::vector<Data>& layers, Data& memory) {
  if (layers.empty()) return source;
  memory.resize(size_t{header.width} * header.height);
  for (size_t index = 0; index < layers.size(); ++index) {
    const Rectangle tile = header.tile(index);
    const auto layer = screen::Layer::read(checked(view(layers[index])), tile.columns, tile.rows);
    for (int y = 0; y < tile.rows; ++y) {
      uint8_t* const row = memory.data() + ptrdiff_t{tile.top + y} * source.width + tile.left;
      for (int x = 0; x < tile.columns; ++x)
        row[x] = !layer.palette.paints(layer.indices.at(y, x)) &&
                 source.opacity(tile.top + y, tile.left + x);
    }
  }
  Picture rest = source;
  rest.alpha = {memory.data(), source.width, 1};
  return rest;
}

}  // namespace nic
