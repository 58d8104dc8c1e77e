#include "screen/layer.hpp"

namespace nic::screen {
namespace {

struct Unknown {
  uint8_t solid(int, int) const { return 0; }
  uint8_t pixel(PixelModel&, int, int) const { return 0; }

  const Cover cover{0, 0};
  const Palette palette{};
};

struct Known {
  uint8_t solid(int y, int x) const { return indices.at(y, x); }
  uint8_t pixel(PixelModel&, int y, int x) const { return indices.at(y, x); }

  const Cover& cover;
  const Palette& palette;
  const Indices& indices;
};

}  // namespace

Layer Layer::read(Bytes block, int width, int height) {
  BitReader reader(block);
  Unknown source;
  Layer layer(width, height);
  code_layer(reader, source, layer);
  if (!reader.is_at_end()) throw Error(NIC_DAMAGED, "its screen layer has stray bytes");
  return layer;
}

Data Layer::write() const {
  BitWriter writer;
  Known source{cover, palette, indices};
  Layer again(indices.width, indices.height);
  code_layer(writer, source, again);
  return writer.finish();
}

void Layer::paint(const Canvas& canvas) const {
  for (int y = 0; y < indices.height; ++y) {
    for (int x = 0; x < indices.width; ++x) {
      if (!palette.paints(indices.at(y, x))) continue;
      const Colour& colour = palette.colours[indices.at(y, x)];
      canvas.put(canvas.at(y, x), colour[0], colour[1], colour[2]);
    }
  }
}

}  // namespace nic::screen
