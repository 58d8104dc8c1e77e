#include "coder/tile.hpp"

#include <algorithm>

namespace nic {

TileReader::TileReader(const Tables& tables, Bytes tile, const TileSettings& settings)
    : cut_(settings.cut),
      coded_(static_cast<int>(settings.epsilons.size())),
      epsilons_(settings.epsilons) {
  if (settings.version > 1 && tile.size != 0) {
    coded_ -= tile.data[0];
    tile = tile.after(1);
    if (coded_ < 1) throw Error(NIC_DAMAGED, "the file is malformed: a tile has no stages");
  }
  const Bytes checks = tile.first(2 * static_cast<size_t>(coded_ - 1));
  const Bytes stream = tile.after(checks.size);
  checks_.assign(checks.data, checks.data + checks.size);
  try {
    coder_.emplace(tables, epsilons_.at(0), settings.seed, settings.simd, stream.data, stream.size);
  } catch (const BadStream& error) {
    if (!cut_) throw Error(NIC_DAMAGED, std::string("the file is malformed: ") + error.what());
  }
}

void TileReader::get_scaled(const Bins& bins, const float* guide, int32_t* symbols, size_t n) {
  if (is_coded()) return coder_->get_scaled(bins, guide, symbols, n);
  std::fill_n(symbols, n, 0);
}

void TileReader::get_channels(uint32_t first, size_t channels, int32_t* symbols, size_t n) {
  if (is_coded()) return coder_->get_channels(first, channels, symbols, n);
  std::fill_n(symbols, n, 0);
}

bool TileReader::get_narrow(const Bins& bins, const uint8_t* codes, uint8_t* bytes, int32_t* whole,
                            size_t n) {
  if (is_coded()) return coder_->get_narrow(bins, codes, bytes, whole, n);
  std::fill_n(bytes, n, uint8_t{128});
  return false;
}

bool TileReader::accept() {
  if (is_coded()) {
    if (cut_ && coder_->exhausted()) {
      coder_.reset();
      return false;
    }
    const auto at = 2 * static_cast<size_t>(stage_);
    const bool sound = stage_ + 1 == coded_
                           ? coder_->finished()
                           : !coder_->exhausted() &&
                                 (coder_->check() & 0xFFFF) == checks_[at] + 256u * checks_[at + 1];
    if (!sound) {
      throw Error(NIC_DAMAGED,
                  "the decoded symbols fail their check: the file is damaged, or this device "
                  "computes differently from the encoder's",
                  NIC_CHECK_THE_DEVICE);
    }
  }
  stages_read_ += coder_.has_value();
  ++stage_;
  if (is_coded()) coder_->set_epsilon(epsilons_[static_cast<size_t>(stage_)]);
  return true;
}

}  // namespace nic
