// Finds an earlier place in the tile that looks like this one, as a letter does that came before.
#pragma once

#include "screen/indices.hpp"

namespace nic::screen {

inline uint64_t eight_from(const uint8_t* at) {
  uint64_t bytes;
  std::memcpy(&bytes, at, 8);
  return bytes;
}

inline uint64_t mixed(uint64_t hash, uint64_t more) {
  hash = (hash ^ more) * 0x9E3779B97F4A7C15;
  return hash ^ hash >> 32;
}

class Repeats {
 public:
  Repeats(const Indices& indices, int bits)
      : indices_(indices),
        shift_(64 - bits),
        seen_(size_t{1} << bits),
        above_(static_cast<size_t>(indices.width) + 2) {}

  // Of the distances that served the neighbours, and those to the last places with the same
  // surroundings, it takes the one at which the most pixels agree.
  void search(int place, int x) {
    const Around here = around(place);
    const uint64_t near =
        mixed(mixed(mixed(1, here[0] >> 40), here[1] << 16 >> 24), here[2] << 16 >> 24);
    uint64_t far = 2;
    for (const uint64_t row : here) far = mixed(far, row);
    int &by_near = seen_[static_cast<size_t>(near >> shift_)],
        &by_far = seen_[static_cast<size_t>(far >> shift_)];
    const int tries[] = {distance_, above_.data()[x], above_.data()[x + 2], place - by_far,
                         place - by_near};
    by_near = by_far = place;
    wrong_ = kMostWrong;
    for (const int distance : tries) {
      if (distance == 0 || place - distance < indices_.place(0, 0)) continue;
      const Around there = around(place - distance);
      int wrong = 0;
      for (size_t row = 0; row < here.size(); ++row) wrong += differing(here[row], there[row]);
      if (wrong < wrong_) wrong_ = wrong, distance_ = distance;
      if (wrong == 0) break;
    }
    above_.data()[x] = distance_;
  }
  uint8_t guess(int place) const {
    return distance_ == 0 ? kNoColour : indices_.all.data()[place - distance_];
  }
  void learn(bool was_right) { wrong_ = std::min(wrong_ + 2 * !was_right, kMostWrong); }
  // From 0, where all agree, to 3.
  int doubt() const { return (wrong_ > 0) + (wrong_ > 2) + (wrong_ > 7); }

 private:
  static constexpr int kMostWrong = 64;
  using Around = std::array<uint64_t, 6>;  // Eight pixels of this row, and of each of five above.

  Around around(int place) const {
    const uint8_t* const at = indices_.all.data() + place;
    Around rows{eight_from(at - 8)};
    for (int up = 1; up < 6; ++up) rows.data()[up] = eight_from(at - up * indices_.stride - 4);
    return rows;
  }
  static int differing(uint64_t a, uint64_t b) {
    constexpr uint64_t kOnes = 0x0101010101010101, kLow = 0x7F * kOnes;
    const uint64_t bits = a ^ b;
    return static_cast<int>((((bits | ((bits & kLow) + kLow)) >> 7) & kOnes) * kOnes >> 56);
  }

  const Indices& indices_;
  const int shift_;
  std::vector<int> seen_, above_;
  int distance_ = 0, wrong_ = kMostWrong;
};

}  // namespace nic::screen
