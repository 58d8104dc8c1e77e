#include "codec/lossless_writer.hpp"

#include <algorithm>
#include <cmath>

namespace nic {
namespace {

constexpr int kTile = 2048;  // Large, as a screenshot repeats itself over long distances.
constexpr int kPatchRows = 16, kPatchColumns = 64;
constexpr double kSampleShare = 1.0 / 64, kLeastSample = 3072, kMostPatches = 512;
// How many times too large a sample may say that the picture is. Patches hide the repetition in
// graphics, while for a photo, which has none, they are about right.
constexpr double kDoubtOfAPhoto = 1.4, kDoubt = 8;

// Whether most pixels differ from both the one to their left and the one above.
bool is_like_a_photo(const Data& rgba, size_t width) {
  size_t fresh = 0, all = 0;
  for (size_t i = width; i < rgba.size() / 4; ++i) {
    if (i % width == 0) continue;
    const uint8_t* const pixel = rgba.data() + 4 * i;
    fresh += std::memcmp(pixel, pixel - 4, 4) != 0 && std::memcmp(pixel, pixel - 4 * width, 4) != 0;
    ++all;
  }
  return 2 * fresh > all;
}

}  // namespace

Rectangle LosslessWriter::within(Rectangle part) const {
  return {part.top, part.left, std::min(part.rows, source.height - part.top),
          std::min(part.columns, source.width - part.left)};
}

void LosslessWriter::append_rgba(Rectangle part, bool clears_hidden, Data& to) const {
  size_t at = to.size();
  to.resize(at + 4 * static_cast<size_t>(part.rows * part.columns));
  for (int y = part.top; y < part.top + part.rows; ++y) {
    for (int x = part.left; x < part.left + part.columns; ++x, at += 4) {
      const uint8_t opacity = to[at + 3] = source.opacity(y, x);
      if (opacity == 0 && clears_hidden) continue;
      for (int c = 0; c < 3; ++c) (to.data() + at)[c] = source.at(y, x, c);
    }
  }
}

// Without the headers, which a decoder makes again.
Data LosslessWriter::block(const Data& rgba, int width, bool quick) const {
  const Data webp =
      encode_webp(rgba.data(), width, static_cast<int>(rgba.size() / 4) / width, quick);
  const Bytes chunk = view(webp).after(8);
  const size_t size = chunk.size > 12 ? Words(chunk.after(8)).one<uint32_t>() : 0;
  if (size < 5 || size > chunk.size - 12 || std::memcmp(chunk.data, "WEBPVP8L", 8) != 0)
    throw Error(NIC_UNSUPPORTED, "libwebp did not give a lossless picture");
  Data content(chunk.data + 17, chunk.data + 12 + size);
  content.resize(std::max<size_t>(content.size(), 2));  // One byte would be a constant.
  return with_check(std::move(content));
}

Data LosslessWriter::alpha(Rectangle part) const {
  const uint8_t first = source.opacity(part.top, part.left);
  Data rgba(4 * static_cast<size_t>(part.rows * part.columns), 255);
  bool is_flat = true;
  uint8_t* to = rgba.data();
  for (int y = part.top; y < part.top + part.rows; ++y) {
    for (int x = part.left; x < part.left + part.columns; ++x, to += 4) {
      std::fill_n(to, 3, source.opacity(y, x));
      is_flat &= *to == first;
    }
  }
  return is_flat ? with_check({first}) : block(rgba, part.columns, false);
}

std::optional<Data> LosslessWriter::encode(uint64_t limit, bool clears_hidden, bool quick) const {
  Header header;
  header.width = static_cast<uint32_t>(source.width);
  header.height = static_cast<uint32_t>(source.height);
  header.tile_width = header.tile_height = kTile;
  header.tiled = std::max(source.width, source.height) > kTile;
  header.gray = source.colours == 1;
  header.alpha = source.alpha.data;
  header.lossless = true;
  header.metadata = metadata;
  std::vector<Data> blocks;
  Data rgba;
  uint64_t size = 0;
  for (int top = 0; top < source.height; top += kTile) {
    for (int left = 0; left < source.width; left += kTile) {
      const Rectangle part = within({top, left, kTile, kTile});
      rgba.clear();
      append_rgba(part, clears_hidden, rgba);
      blocks.push_back(block(rgba, part.columns, quick));
      if ((size += blocks.back().size()) > limit) return std::nullopt;
    }
  }
  Data whole = write_file(write_header(header), blocks);
  if (whole.size() > limit) return std::nullopt;
  return whole;
}

std::optional<Data> LosslessWriter::file_if_within(uint64_t limit) const {
  const int rows = std::min(kPatchRows, source.height),
            columns = std::min(kPatchColumns, source.width);
  const double pixels = 1.0 * source.height * source.width;
  const double wanted = std::min(std::max(kSampleShare * pixels, kLeastSample), pixels);
  const double count = std::min(std::ceil(wanted / (rows * columns)), kMostPatches);
  Data sample;
  // Spread evenly down the picture, and by the golden ratio across it.
  for (int index = 0; index < count; ++index) {
    const double top = (index + 0.5) / count * (source.height - rows);
    const double left = std::fmod((index + 0.8) * 0.618, 1) * (source.width - columns);
    append_rgba({static_cast<int>(top), static_cast<int>(left), rows, columns}, true, sample);
  }
  const double doubt =
      is_like_a_photo(sample, static_cast<size_t>(columns)) ? kDoubtOfAPhoto : kDoubt;
  const double share = count * rows * columns / pixels;
  const auto estimate = static_cast<double>(block(sample, columns, true).size()) / share;
  if (estimate > doubt * static_cast<double>(limit)) return std::nullopt;
  const uint64_t loose = 4 * std::min(limit, uint64_t{1} << 60) + 1000;
  return encode(loose, true, true) ? encode(limit, true, false) : std::nullopt;
}

}  // namespace nic
