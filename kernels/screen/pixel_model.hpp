// How likely each colour is for the next pixel. Amid one colour, or in a repeat that has been
// reliable, a single bit says whether that goes on. Elsewhere each turn on the way to the pixel's
// leaf is foretold by several contexts, whose log odds are mixed with learned weights. All of it is
// in integers, and is part of the format.
#pragma once

#include "screen/odds.hpp"
#include "screen/repeats.hpp"

namespace nic::screen {

class PixelModel {
 public:
  // `count` pixels are to be coded.
  PixelModel(const Palette& palette, const Indices& indices, size_t count);

  // Comes before `bits` and `code`. The pixels before it must be in `indices` by then.
  void look_at(int y, int x) {
    place_ = indices_.place(y, x);
    const uint8_t *const at = indices_.all.data() + place_, *const up = at - indices_.stride;
    const uint64_t same = (expected_ = at[-1]) * uint64_t{0x0101010101010101};
    has_contexts_ = false;
    if (expected_ != kNoColour && (eight_from(up - 2) ^ same) << 24 == 0 && at[-2] == expected_ &&
        up[-indices_.stride] == expected_) {
      const bool is_wide = eight_from(at - 8) == same && eight_from(up - 2) == same;
      as_expected_ = &calm_[is_wide][repeated() == expected_][repeats_.doubt()];
      return;
    }
    repeats_.search(place_, x);
    expected_ = repeated();
    const bool is_reliable = repeats_.doubt() == 0 && expected_ != kNoColour;
    as_expected_ = is_reliable ? &reliable_[expected_ == at[-1]][expected_ == up[0]] : nullptr;
  }
  uint8_t repeated() const { return repeats_.guess(place_); }
  // What that colour would cost.
  float bits(uint8_t index);

  template <typename Coder>
  uint8_t code(Coder& coder, uint8_t index) {
    if (as_expected_ && as_expected_->code(coder, index == expected_, 1000)) {
      index = expected_;
    } else {
      find_contexts();
      index = palette_.descend([&](int fork, int depth, int middle) {
        const bool later = coder.code(index >= middle, predict(fork, depth));
        learn(later);
        return later;
      });
    }
    repeats_.learn(index == repeats_.guess(place_));
    return index;
  }

 private:
  static constexpr size_t kOwn = 6, kShared = 3, kContexts = kOwn + kShared,
                          kInputs = 2 * kContexts;
  static constexpr size_t kNear = 7;  // Six neighbours, and the repeat's guess.

  // What one context has seen. `history` is a one, and then up to seven of the latest bits.
  struct Slot {
    uint16_t chance = kCertain / 2;
    uint8_t history = 1, check = 0;
  };

  void find_contexts();
  int predict(int fork, int depth);
  void learn(bool bit);

  const Palette& palette_;
  const Indices& indices_;
  const Odds& odds_ = Odds::tables();
  const int bits_;
  Repeats repeats_;
  std::vector<int8_t> leanings_;  // For each fork and colour: how near it is to the later side.
  std::vector<Slot> slots_;
  std::vector<Tally> by_history_;
  std::vector<int32_t> weights_;
  Tally calm_[2][2][4], reliable_[2][2];

  // Of the pixel.
  int place_ = 0;
  uint8_t expected_ = 0;
  Tally* as_expected_ = nullptr;  // If there is a bit for that.
  bool has_contexts_ = false;
  std::array<uint8_t, kNear> near_{};
  std::array<uint64_t, kOwn> hashes_{};

  // Of the turn.
  std::array<Slot*, kContexts> places_{};
  std::array<Slot, kContexts> found_{};
  std::array<int32_t, kInputs> inputs_{};
  int32_t* mixing_ = nullptr;
  int chance_ = 0;
};

}  // namespace nic::screen
