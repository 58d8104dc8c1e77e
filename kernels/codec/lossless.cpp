#include "codec/lossless.hpp"

#include <algorithm>

namespace nic {
namespace {

constexpr int kMaxSide = 4096;

// The headers are left out of a file and made again, so a tile cannot lie about its size.
std::vector<uint8_t> as_webp(Bytes block, int width, int height, bool alpha) {
  std::vector<uint8_t> webp;
  const auto add = [&](const char* name, size_t word) {
    for (; *name; ++name) webp.push_back(static_cast<uint8_t>(*name));
    for (int shift = 0; shift < 32; shift += 8) webp.push_back(static_cast<uint8_t>(word >> shift));
  };
  const size_t size = block.size + 5;
  add("RIFF", 12 + size + size % 2);
  add("WEBPVP8L", size);
  add("\x2F", static_cast<size_t>((width - 1) | (height - 1) << 14 | alpha << 28));
  webp.insert(webp.end(), block.data, block.data + block.size);
  webp.resize(webp.size() + size % 2);
  return webp;
}

void paint(const File& file, const uint8_t* rgba, size_t step, const Canvas& part) {
  for (int row = 0; row < part.height; ++row) {
    uint8_t* to = part.at(row, 0);
    for (int x = 0; x < part.width; ++x, to += part.channels, rgba += step) {
      if (file.lossless) part.put(to, rgba[0], rgba[1], rgba[2]);
      if (file.alpha) to[part.channels - 1] = rgba[file.lossless ? 3 : 1];
    }
  }
}

}  // namespace

void decode_lossless(const File& file, const WebpDecoder& decode_webp, const Canvas& canvas) {
  const std::vector<Bytes>& blocks = file.lossless ? file.tiles : file.alphas;
  const size_t whole = blocks.size() - (file.lossless && file.last_tile_is_cut);
  if (file.lossless && whole == 0) {
    throw Error(NIC_CUT_SHORT,
                "too little of the file has arrived: not even its first tile is whole");
  }
  std::vector<uint8_t> rgba;
  for (uint64_t index = 0; index < (file.lossless ? file.tile_count() : whole); ++index) {
    if (!canvas.holds(file.tile(index))) continue;
    const Canvas part = canvas.part(file.tile(index));
    Bytes block = index < whole ? blocks[static_cast<size_t>(index)] : Bytes{};
    if (index < whole && file.version > 1) block = checked(block);
    if (block.size == 0 || (block.size == 1 && !file.lossless)) {
      const uint8_t flat[] = {128, block.size == 1 ? block.data[0] : uint8_t{128}, 128, 255};
      paint(file, flat, 0, part);
      continue;
    }
    if (std::max(part.width, part.height) > kMaxSide)
      throw Error(NIC_DAMAGED, "its tiles are too large");
    rgba.resize(4 * static_cast<size_t>(part.width * part.height));
    const std::vector<uint8_t> webp =
        as_webp(block, part.width, part.height, file.lossless && file.alpha);
    if (!decode_webp({webp.data(), webp.size()}, part.width, part.height, rgba.data())) {
      throw Error(NIC_DAMAGED, file.lossless ? "the file's lossless pixels cannot be decoded"
                                             : "the file's alpha cannot be decoded");
    }
    paint(file, rgba.data(), 4, part);
  }
}

}  // namespace nic
