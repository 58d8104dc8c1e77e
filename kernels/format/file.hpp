// The one reader of .nic files. docs/format.md gives their bytes.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "base/bytes.hpp"

namespace nic {

constexpr int kFileVersion = 2, kTopQuality = 10000;
constexpr uint64_t kMaxPixels = uint64_t{1} << 28;
constexpr size_t kMaxMetadata = size_t{16} << 20;

// Its parts point into the bytes that it was read from.
struct File {
  // With `partial`, the bytes may stop anywhere after the header.
  File(Bytes bytes, uint64_t max_pixels, bool partial);

  int channels() const { return (gray ? 1 : 3) + alpha; }
  uint64_t columns() const { return (uint64_t{width} + tile_width - 1) / tile_width; }
  uint64_t tile_count() const {
    return columns() * ((uint64_t{height} + tile_height - 1) / tile_height);
  }
  // The guard's bound on log(scale), for each of a model's stages. Zero is no guard.
  std::vector<double> epsilons(size_t stages) const;

  int version = 0;
  uint32_t width = 0, height = 0;
  uint32_t tile_width = 0, tile_height = 0;  // The picture's, unless it is tiled.
  bool gray = false, alpha = false, tiled = false, lossless = false;
  bool neutral = false;             // It has three colours, and they are equal in every pixel.
  std::string model_id, engine_id;  // The second is set if only those engines can decode it.
  int quality = 0, epsilon_code = 0;
  Bytes stage_codes;                   // The first stages' own epsilon codes.
  std::map<uint32_t, Bytes> metadata;  // By kind, as raw DEFLATE.
  uint32_t seed = 0;                   // The header's CRC-32, which starts each tile's check.
  std::vector<Bytes> tiles;            // If it is cut short, fewer, and the last may be partial.
  std::vector<Bytes> alphas;           // Whole blocks only.
  bool complete = true, last_tile_is_cut = false;
};

}  // namespace nic
