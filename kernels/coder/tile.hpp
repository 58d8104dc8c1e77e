// Reads a tile stage by stage, and checks each. Every backend's decoding goes through this.
#pragma once

#include <optional>

#include "base/bytes.hpp"
#include "coder/stream.hpp"

namespace nic {

struct TileSettings {
  int version;
  std::vector<double> epsilons;  // One for each stage.
  uint32_t seed;
  bool cut;  // The file stops within this tile, or before it.
  int simd;  // The most bits that the coder's registers may have.
};

// A stage that the tile leaves out, or that has not arrived whole, is all zeros.
class TileReader {
 public:
  TileReader(const Tables& tables, Bytes tile, const TileSettings& settings);

  // Whether the next stage may have any symbol but zero.
  bool is_coded() const { return coder_ && stage_ < coded_; }
  void get_scaled(const Bins& bins, const float* guide, int32_t* symbols, size_t n);
  void get_channels(uint32_t first, size_t channels, int32_t* symbols, size_t n);
  bool get_narrow(const Bins& bins, const uint8_t* codes, uint8_t* bytes, int32_t* whole, size_t n);
  // Ends a stage. False means that it did not arrive: read it again, as zeros.
  bool accept();
  int stages_read() const { return stages_read_; }

 private:
  bool cut_;
  int coded_, stage_ = 0, stages_read_ = 0;
  std::vector<double> epsilons_;
  std::vector<uint8_t> checks_;
  std::optional<Decoder> coder_;
};

}  // namespace nic
