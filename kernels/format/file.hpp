// The one reader and the one writer of .nic files. docs/format.md gives their bytes.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "base/bytes.hpp"
#include "base/rectangle.hpp"

namespace nic {

constexpr std::string_view kFileMagic = "\x89NIC";
constexpr int kFileVersion = 3, kTopQuality = 10000;
constexpr uint64_t kMaxPixels = uint64_t{1} << 28;
constexpr size_t kMaxMetadata = size_t{16} << 20;

enum : uint8_t { kGray = 1, kAlpha = 2, kTiled = 4, kTied = 8 };
enum : uint8_t { kLossless = 16, kMetadata = 32, kStageCodes = 64 };
enum : uint8_t {
  kLayered = 1,
  kBare = 2,
  kBands = 4
};  // The second byte of flags, from version 3 on.
constexpr uint32_t kNotes = 0;    // A kind of metadata, so that older decoders pass over it.
constexpr uint32_t kPreview = 6;  // Another. Neither is deflated.
constexpr uint8_t kNeutral = 1;

using Metadata = std::map<uint32_t, Bytes>;  // By kind, as raw DEFLATE.

struct Header {
  int channels() const { return (gray ? 1 : 3) + alpha; }
  uint64_t columns() const { return (uint64_t{width} + tile_width - 1) / tile_width; }
  uint64_t tile_count() const {
    return columns() * ((uint64_t{height} + tile_height - 1) / tile_height);
  }
  Rectangle tile(uint64_t index) const;
  // The guard's bound on log(scale), for each of a model's stages.
  std::vector<double> epsilons(size_t stages) const;

  uint32_t width = 0, height = 0;
  uint32_t tile_width = 0, tile_height = 0;  // The picture's, unless it is tiled.
  bool gray = false, alpha = false, tiled = false, lossless = false;
  bool layered = false, bare = false;  // It has screen layers; it has nothing under them.
  bool neutral = false;                // It has three colours, and they are equal in every pixel.
  int bands = 0, sample_type = 0;      // If it holds an array in place of colours.
  std::string model_id, engine_id;     // The second is set if only those engines can decode it.
  int quality = 0, epsilon_code = 0;
  Data stage_codes;  // The first stages' own epsilon codes.
  Metadata metadata;
};

// Its parts point into the bytes that it was read from.
struct File : Header {
  // With `partial`, the bytes may stop anywhere after the header.
  File(Bytes bytes, uint64_t max_pixels, bool partial);

  int version = 0;
  uint32_t seed = 0;                  // The header's CRC-32, which starts each tile's check.
  std::vector<Bytes> tiles;           // If it is cut short, fewer, and the last may be partial.
  std::vector<Bytes> layers, alphas;  // Whole blocks only.
  bool complete = true, last_tile_is_cut = false;
};

// Zero is no guard.
double epsilon_of(int code);

// Throws unless a file can hold such a picture, within the limit.
void check_size(uint64_t width, uint64_t height, bool lossless, uint64_t max_pixels,
                nic_status otherwise);

// A block that is no rANS ends in a check of its own, as a file that is cut short has lost the one
// on all of it.
Data with_check(Data block);
Bytes checked(Bytes block);

// In the oldest version, from 2 on, that can hold it.
Data write_header(const Header& header);
// The blocks are the tiles, their layers, and then their alpha.
Data write_file(Data header, const std::vector<Data>& blocks);

}  // namespace nic
