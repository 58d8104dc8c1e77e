// Chances as log odds, in 256ths, and back. The tables are made in integers, so that they are the
// same everywhere.
#pragma once

#include <array>

#include "screen/bits.hpp"

namespace nic::screen {

class Odds {
 public:
  static constexpr int kMost = 2815;

  static const Odds& tables() {
    static const Odds made;
    return made;
  }

  int chance(int log_odds) const { return chances_.data()[kMost + log_odds]; }
  int of(int chance) const { return odds_.data()[chance >> 4]; }

 private:
  Odds() {
    constexpr uint64_t kOne = uint64_t{1} << 32, kStep = 4278222805;  // exp(-1 / 256)
    uint64_t against = kOne;
    for (size_t x = 0; x <= kMost; ++x, against = against * kStep >> 32) {
      const uint64_t unlikely = (against << 16) / (kOne + against);
      chances_[kMost - x] = static_cast<uint16_t>(unlikely);
      chances_[kMost + x] = static_cast<uint16_t>(kCertain - unlikely);
    }
    int x = -kMost;
    for (int step = 0; step < 4096; ++step) {
      while (chance(x) < 16 * step + 8) ++x;
      odds_.data()[step] = static_cast<int16_t>(x);
    }
  }

  std::array<uint16_t, 2 * kMost + 1> chances_;
  std::array<int16_t, 4096> odds_;
};

}  // namespace nic::screen
