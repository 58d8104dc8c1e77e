#include "format/file.hpp"

#include <algorithm>
#include <cmath>
#include <string_view>

#include "format/fields.hpp"

namespace nic {
namespace {

using namespace std::string_view_literals;

constexpr uint64_t kMaxSide = 1 << 24, kMaxLosslessTile = 4096, kMaxKinds = 64;
constexpr uint64_t kMaxBands = 1024;
constexpr int kSampleTypes = 3;
// A model pads each side to whole cells. That counts where it could be many times a picture's work.
constexpr uint64_t kUsualCell = 64, kLongSide = 1024;
constexpr uint64_t kFirstMetadata = 16;  // Version 1 has a flag for each of the first three kinds.

void check_signature(Bytes bytes) {
  if (bytes.size == 0) throw Error(NIC_NOT_NIC, "the file is empty");
  const std::string_view text(reinterpret_cast<const char*>(bytes.data), bytes.size);
  constexpr std::string_view others[][2] = {
      {"\x89PNG", "a PNG"}, {"\xff\xd8\xff", "a JPEG"}, {"RIFF", "a WebP or other RIFF"},
      {"GIF8", "a GIF"},    {"II*\0"sv, "a TIFF"},      {"MM\0*"sv, "a TIFF"}};
  for (const auto& [signature, name] : others) {
    if (text.substr(0, signature.size()) != signature) continue;
    throw Error(NIC_NOT_NIC, "this is " + std::string(name) +
                                 " file, not a nic file; did you mean to encode it?");
  }
  if (text.substr(0, kFileMagic.size()) != kFileMagic.substr(0, text.size())) {
    throw Error(NIC_NOT_NIC, "this is not a nic file: it does not start with the nic signature");
  }
}

void check_version(Bytes bytes, int version) {
  if (version >= 1 && version <= kFileVersion) return;
  std::vector<uint8_t> mended(bytes.data, bytes.data + bytes.size);
  for (uint8_t known = 1; known <= kFileVersion; ++known) {
    mended[kFileMagic.size()] = known;
    if (version == 0 || sealed({mended.data(), mended.size()})) {
      throw Error(NIC_DAMAGED,
                  "the file is damaged: its format version is wrong; get a fresh copy");
    }
  }
  throw Error(NIC_NEWER_FORMAT, "the file has format version " + std::to_string(version) +
                                    ", and this decoder reads up to " +
                                    std::to_string(kFileVersion) + "; upgrade nic-toolkit");
}

void read_size(Reader& reader, File& file, uint64_t max_pixels) {
  const uint64_t width = reader.number(), height = reader.number();
  check_size(width, height, file.lossless, max_pixels, NIC_DAMAGED);
  const uint64_t across = file.tiled ? reader.number() : width;
  const uint64_t down = file.tiled ? reader.number() : height;
  if (across == 0 || down == 0) malformed("its tiles have no pixels");
  if (std::max(across, down) > (file.lossless ? kMaxLosslessTile : kMaxSide)) {
    malformed("its tiles are too large");
  }
  file.width = static_cast<uint32_t>(width);
  file.height = static_cast<uint32_t>(height);
  file.tile_width = static_cast<uint32_t>(across);
  file.tile_height = static_cast<uint32_t>(down);
}

void read_bands(Reader& reader, File& file, uint64_t max_pixels) {
  const uint64_t count = reader.number();
  file.sample_type = reader.byte();
  if (count == 0 || count > kMaxBands || file.sample_type >= kSampleTypes)
    malformed("its bands are out of range");
  if (file.gray || file.alpha || file.lossless || file.layered)
    malformed("its flags contradict each other");
  file.bands = static_cast<int>(count);
  // Three bands count as a pixel.
  check_size(file.width, file.height, false, max_pixels / ((count + 2) / 3), NIC_DAMAGED);
}

void read_metadata(Reader& reader, File& file, uint64_t flags) {
  if (file.version == 1) {
    for (uint32_t kind = 1; kind <= 3; ++kind) {
      if (flags & kFirstMetadata << (kind - 1)) file.metadata[kind] = reader.block();
    }
    return;
  }
  for (int left = flags & kMetadata ? reader.byte() : 0; left > 0; --left) {
    const uint8_t kind = reader.byte();
    if (!file.metadata.emplace(kind, reader.block()).second || file.metadata.size() > kMaxKinds) {
      malformed("it has one kind of metadata twice, or too many kinds");
    }
  }
  if (const auto notes = file.metadata.extract(kNotes)) {
    file.neutral = *notes.mapped().data & kNeutral;
  }
}

void read_header(Reader& reader, File& file, uint64_t max_pixels) {
  if (file.version == 1) file.model_id = hex(reader.take(8));
  const uint64_t flags = reader.byte();
  const int more = file.version > 2 ? reader.byte() : 0;
  if (flags >= (file.version == 1 ? kFirstMetadata << 3 : uint64_t{kStageCodes} << 1) ||
      more >= kBands << 1) {
    malformed("its header has a flag that this decoder does not know");
  }
  file.gray = flags & kGray;
  file.alpha = flags & kAlpha;
  file.tiled = flags & kTiled;
  file.lossless = file.version > 1 && flags & kLossless;
  file.layered = more & kLayered;
  file.bare = more & kBare;
  if (file.layered ? file.lossless : file.bare) malformed("its flags contradict each other");
  if (!file.lossless) {
    if (file.version > 1) file.model_id = hex(reader.take(8));
    file.epsilon_code = reader.byte();
    if (file.version > 1 && flags & kStageCodes) {
      const Bytes codes = reader.block();
      file.stage_codes.assign(codes.data, codes.data + codes.size);
    }
    file.quality = Words(reader.take(2)).one<uint16_t>();
    if (file.quality > kTopQuality) malformed("its quality is over 100");
  }
  read_size(reader, file, max_pixels);
  if (more & kBands) read_bands(reader, file, max_pixels);
  if (flags & kTied) file.engine_id = hex(reader.take(8));
  read_metadata(reader, file, flags);
}

void read_blocks(Reader& reader, File& file, bool intact, bool partial) {
  const uint64_t count = file.tile_count(), alphas = file.alpha && !file.lossless ? count : 0;
  const uint64_t tiles = file.bare ? 0 : count, layers = file.layered ? count : 0;
  try {
    while (file.tiles.size() < tiles) file.tiles.push_back(reader.block());
    while (file.layers.size() < layers) file.layers.push_back(reader.block());
    while (file.alphas.size() < alphas) file.alphas.push_back(reader.block());
    reader.take(4);
  } catch (const Ended& ended) {
    if (intact) malformed("the file is malformed: it has fewer tiles than its size needs");
    if (!partial) ended_early();
    file.last_tile_is_cut = file.tiles.size() < tiles;
    if (file.last_tile_is_cut) file.tiles.push_back(ended.rest);
    file.complete = false;
  }
}

}  // namespace

File::File(Bytes bytes, uint64_t max_pixels, bool partial) {
  check_signature(bytes);
  if (bytes.size > kFileMagic.size()) check_version(bytes, version = bytes.data[kFileMagic.size()]);
  const bool intact = sealed(bytes);
  Reader reader{bytes.after(kFileMagic.size() + 1)};
  try {
    read_header(reader, *this, max_pixels);
    seed = crc32(bytes.first(bytes.size - reader.rest.size));
    read_blocks(reader, *this, intact, partial);
  } catch (const Ended&) {
    throw Error(NIC_CUT_SHORT, "the file ends inside its header: it was cut short");
  } catch (const Error& error) {
    // With a wrong checksum, whatever is amiss is more likely damage than the encoder's doing.
    if (intact || error.status == NIC_CUT_SHORT) throw;
    throw Error(error.status, std::string("the file may be damaged: ") + error.what(),
                error.remedy);
  }
  if (!complete) return;
  if (const size_t stray = reader.rest.size;
      stray != 0 && (intact || sealed(bytes.first(bytes.size - stray)))) {
    throw Error(NIC_DAMAGED, "the file has " + with_commas(stray) + " stray byte(s) after its end");
  }
  if (!intact) malformed("the file is damaged: its checksum does not match; get a fresh copy");
}

Rectangle Header::tile(uint64_t index) const {
  const uint64_t top = index / columns() * tile_height, left = index % columns() * tile_width;
  return {static_cast<int>(top), static_cast<int>(left),
          static_cast<int>(std::min<uint64_t>(tile_height, height - top)),
          static_cast<int>(std::min<uint64_t>(tile_width, width - left))};
}

Bytes checked(Bytes block) {
  const Bytes content = block.first(block.size - 2);
  if (block.size < 3 ||
      (crc32(content) & 0xFFFF) != Words(block.after(content.size)).one<uint16_t>()) {
    malformed("the file is damaged: a block fails its check");
  }
  return content;
}

std::vector<double> Header::epsilons(size_t stages) const {
  std::vector<double> bounds;
  for (size_t stage = 0; stage < stages; ++stage)
    bounds.push_back(epsilon_of(stage < stage_codes.size() ? stage_codes[stage] : epsilon_code));
  return bounds;
}

double epsilon_of(int code) { return code == 0 ? 0 : std::ldexp(4 + code % 4, code / 4 - 26); }

void check_size(uint64_t width, uint64_t height, bool lossless, uint64_t max_pixels,
                nic_status otherwise) {
  const std::string is = "the picture is " + std::to_string(width) + "x" + std::to_string(height);
  const auto [shorter, longer] = std::minmax(width, height);
  if (shorter == 0) throw Error(otherwise, is + ", so it has no pixels");
  if (longer > kMaxSide)
    throw Error(otherwise, is + ", and a side may be at most " + with_commas(kMaxSide));
  const bool is_thin = !lossless && shorter < kUsualCell && longer > kLongSide;
  if (longer * (is_thin ? kUsualCell : shorter) <= max_pixels) return;
  const char* const padded = longer * shorter <= max_pixels ? " which with its padding is" : "";
  throw Error(NIC_TOO_LARGE,
              is + "," + padded + " over the limit of " + with_commas(max_pixels) + " pixels",
              NIC_RAISE_THE_LIMIT);
}

}  // namespace nic
