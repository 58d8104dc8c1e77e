#include "screen/pixel_model.hpp"

#include <cmath>
#include <utility>

namespace nic::screen {
namespace {

constexpr size_t kMixers = 5 * 2 * 2;

int table_bits(size_t count) {
  int bits = 12;
  while (bits < 18 && size_t{1} << bits < 4 * count) ++bits;
  return bits;
}

// Along the line from the mean of a fork's earlier colours, at -4, to that of its later ones, at 4.
std::vector<int8_t> leanings_of(const Palette& palette) {
  std::vector<int8_t> leanings(256 * palette.forks.size());
  int8_t* row = leanings.data();
  for (const Palette::Fork& fork : palette.forks) {
    int means[2][3] = {}, length = 1;
    for (int i = fork.first; i < fork.end; ++i) {
      for (size_t c = 0; c < 3; ++c) means[i >= fork.middle][c] += palette.colours.data()[i][c];
    }
    for (size_t c = 0; c < 3; ++c) {
      means[0][c] /= fork.middle - fork.first;
      means[1][c] /= fork.end - fork.middle;
      length += (means[1][c] - means[0][c]) * (means[1][c] - means[0][c]);
    }
    for (size_t i = 0; i < palette.colours.size(); ++i) {
      int along = 0;
      for (size_t c = 0; c < 3; ++c)
        along +=
            (2 * palette.colours[i][c] - means[0][c] - means[1][c]) * (means[1][c] - means[0][c]);
      row[i] = static_cast<int8_t>(std::clamp(4 * along / length, -100, 100));
    }
    row += 256;
  }
  return leanings;
}

uint64_t graded(int leaning) {
  const int size = std::abs(leaning), grade = (size > 0) + (size > 2) + (size > 5) + (size > 12);
  return static_cast<uint64_t>(leaning < 0 ? 4 - grade : 4 + grade);
}

}  // namespace

PixelModel::PixelModel(const Palette& palette, const Indices& indices, size_t count)
    : palette_(palette),
      indices_(indices),
      bits_(table_bits(count)),
      repeats_(indices, bits_ - 2),
      leanings_(leanings_of(palette)),
      slots_(size_t{1} << bits_),
      by_history_(256 * kContexts),
      weights_(kMixers * kInputs, 8000) {}

void PixelModel::find_contexts() {
  if (std::exchange(has_contexts_, true)) return;
  const int stride = indices_.stride;
  const uint8_t *const at = indices_.all.data() + place_, *const up = at - stride;
  near_ = {at[-1], up[0], up[-1], up[1], at[-2], up[-stride], repeats_.guess(place_)};
  uint64_t six = 0;
  for (size_t i = 0; i < 6; ++i) six |= uint64_t{near_[i]} << 8 * i;
  const uint64_t wider =
      eight_from(up - stride - 2) << 24 | uint64_t{up[-2]} << 16 | uint64_t{up[2]} << 8 | at[-3];
  hashes_ = {mixed(1, six << 56), mixed(2, six >> 8 << 56), mixed(3, six << 48),
             mixed(4, six << 32), mixed(5, six << 16),      mixed(mixed(6, six << 16), wider)};
}

int PixelModel::predict(int fork, int depth) {
  const Palette::Fork& range = palette_.forks.data()[fork];
  const int8_t* const leaning = leanings_.data() + 256 * fork;
  // Earlier or later, and within the fork or not.
  uint64_t sides = 0;
  for (const uint8_t index : near_) {
    const bool outside = index < range.first || index >= range.end;
    sides = sides << 2 | (outside ? 2u + (leaning[index] > 0) : index >= range.middle);
  }
  const bool surprised = as_expected_;
  const auto doubt = static_cast<uint64_t>(surprised ? 4 : repeats_.doubt());
  const int left = leaning[near_[0]], up = leaning[near_[1]], corner = leaning[near_[2]];
  const uint64_t shared[kShared] = {
      sides >> 2 | uint64_t{surprised} << 12,
      ((graded(left + up - corner) * 9 + graded(left)) * 9 + graded(up)) * 9 +
          graded(leaning[near_[3]]),
      ((graded(leaning[near_[6]]) * 5 + doubt) * 4 + (sides & 3)) * 16 + (sides >> 10)};
  for (size_t i = 0; i < kContexts; ++i) {
    const uint64_t hash = i < kOwn ? mixed(hashes_[i], static_cast<uint64_t>(fork))
                                   : mixed(mixed(0, i), shared[i - kOwn]);
    places_[i] = &slots_[static_cast<size_t>(hash >> (64 - bits_))];
    const auto check = static_cast<uint8_t>(hash);
    const Slot slot = found_[i] =
        places_[i]->check == check ? *places_[i] : Slot{kCertain / 2, 1, check};
    inputs_[2 * i] = odds_.of(slot.chance);
    inputs_[2 * i + 1] =
        slot.history == 1 ? 0 : odds_.of(by_history_[256 * i + slot.history].chance);
  }
  const size_t mixer =
      (static_cast<size_t>(doubt) * 2 + (found_[4].history == 1)) * 2 + (depth > 0);
  mixing_ = &weights_[mixer * kInputs];
  int64_t sum = 0;
  for (size_t i = 0; i < kInputs; ++i) sum += int64_t{mixing_[i]} * inputs_[i];
  return chance_ = odds_.chance(
             static_cast<int>(std::clamp<int64_t>(sum / 65536, -Odds::kMost, Odds::kMost)));
}

void PixelModel::learn(bool bit) {
  const int error = (bit * kCertain - chance_) / 1024;
  for (size_t i = 0; i < kInputs && error != 0; ++i)
    mixing_[i] = std::clamp(mixing_[i] + inputs_[i] * error / 64, -(1 << 20), 1 << 20);
  for (size_t i = 0; i < kContexts; ++i) {
    Slot slot = found_[i];
    by_history_[256 * i + slot.history].learn(bit, 255);
    const int pace = slot.history < 4                 ? 2
                     : slot.history < 32              ? 3
                     : slot.history < 128 || i < kOwn ? 4
                                                      : 5;
    slot.chance = static_cast<uint16_t>(bit ? slot.chance + ((kCertain - 1 - slot.chance) >> pace)
                                            : slot.chance - (slot.chance >> pace));
    slot.history = static_cast<uint8_t>(slot.history << 1 | bit | (slot.history & 128));
    *places_[i] = slot;
  }
}

float PixelModel::bits(uint8_t index) {
  const auto share = [](bool bit, int chance) {
    return static_cast<float>(bit ? chance : kCertain - chance) / kCertain;
  };
  double chance = as_expected_ ? share(index == expected_, as_expected_->chance) : 1;
  if (!as_expected_ || index != expected_) {
    find_contexts();
    palette_.descend([&](int fork, int depth, int middle) {
      chance *= share(index >= middle, predict(fork, depth));
      return index >= middle;
    });
  }
  return static_cast<float>(-std::log2(chance));
}

}  // namespace nic::screen
