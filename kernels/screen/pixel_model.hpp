// How likely each colour is for the next pixel. Amid one colour, a single bit says whether that goes
// on. Elsewhere each turn on the way to the pixel's leaf is foretold by several contexts, whose log
// odds are mixed with learned weights. All of it is in integers, and is part of the format.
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
    const uint64_t same = (left_ = at[-1]) * 0x0101010101010101;
    is_calm_ = left_ != kNoColour && (eight_from(up - 2) ^ same) << 24 == 0 && at[-2] == left_ &&
               up[-indices_.stride] == left_;
    has_contexts_ = false;
    if (!is_calm_) return repeats_.search(place_, x);
    const bool is_wide = eight_from(at - 8) == same && eight_from(up - 2) == same;
    goes_on_ = &calm_[is_wide][repeats_.guess(place_) == left_][repeats_.doubt()];
  }
  uint8_t repeated() const { return repeats_.guess(place_); }
  // What that colour would cost.
  float bits(uint8_t index);

  template <typename Coder>
  uint8_t code(Coder& coder, uint8_t index) {
    if (is_calm_ && goes_on_->code(coder, index == left_, 1000)) {
      index = left_;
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
  static constexpr size_t kOwn = 6, kShared = 3, kContexts = kOwn + kShared, kInputs = 2 * kContexts;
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
  Tally calm_[2][2][4];

  // Of the pixel.
  int place_ = 0;
  uint8_t left_ = 0;
  bool is_calm_ = false, has_contexts_ = false;
  Tally* goes_on_ = nullptr;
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
