// One symbol's distribution, as a weighted sum of tables. Its floats become whole numbers under the
// guard, and all else is in integers, so every device gets the same.
#pragma once

#include <algorithm>
#include <array>

#include "coder/guard.hpp"
#include "coder/tables.hpp"

namespace nic {

class Mixture {
 public:
  // Value v of the symbol is guide[v * stride]. Where one is within `reach` margins of an edge,
  // `settle(v, odd)` is given the parity here, and returns the one that holds.
  template <typename Settle>
  Mixture(const Tables& tables, const Bins& bins, double epsilon, int reach, const float* guide,
          size_t stride, Settle settle)
      : count_(bins.components) {
    const auto shift = [&](uint32_t v, float value, uint32_t shifts) {
      Shift found(value, shifts);
      if (found.near_edge(reach * Shift::margin(epsilon, shifts))) {
        if (const bool odd = settle(v, found.odd()); odd != found.odd()) found.take_parity(odd);
      }
      return found;
    };
    for (uint32_t k = 0; k < count_; ++k) {
      const int32_t place = bins.place(guide[k * stride]);
      auto bin = static_cast<uint32_t>(place >> kPlaceBits);
      if (near_edge(place, reach * bins.margin(epsilon))) {
        if (const bool odd = settle(k, bin % 2 != 0); odd != (bin % 2 != 0))
          bin = bin_with_parity(place, odd);
      }
      const uint32_t of_weight = count_ + k, of_mean = 2 * count_ + k;
      const float lightness = std::min(std::max(0.0f, -guide[of_weight * stride]), kLightest);
      const Shift weight = shift(of_weight, lightness, kWeightSteps);
      const Shift mean = shift(of_mean, guide[of_mean * stride], bins.shifts);
      const Table& table = tables[bins.first + bin * bins.shifts + mean.part()];
      const int64_t lowest = int64_t{static_cast<int32_t>(mean.whole())} + table.lowest;
      parts_[k] = {&table, lowest, kWeights[weight.whole() * kWeightSteps + weight.part()]};
      total_ += parts_[k].weight;
      lowest_ = std::min(lowest_, lowest), end_ = std::max(end_, lowest + table.values);
      if (k == 0) origin.lowest = static_cast<int32_t>(mean.whole());
    }
  }

  // A value with no slot has a frequency of zero, and takes the escape.
  Entry by_value(int64_t value) const {
    const uint32_t start = below(value);
    return {static_cast<uint16_t>(start), static_cast<uint16_t>(below(value + 1) - start),
            static_cast<int32_t>(value)};
  }
  // The slots from here on are the escape's.
  uint32_t escape() const { return below(end_); }
  // Of a slot before the escape's.
  Entry by_slot(uint32_t slot) const {
    int64_t low = lowest_, high = end_;
    while (high - low > 1) {
      const int64_t middle = low + (high - low) / 2;
      (below(middle) <= slot ? low : high) = middle;
    }
    return by_value(low);
  }

  Table origin{};  // It has no values. An escape is counted from it.

 private:
  static constexpr uint32_t kWeightSteps = 4;  // For each factor of e.
  static constexpr float kLightest = 11;
  static constexpr auto kWeights = [] {
    std::array<uint32_t, 45> weights{1 << 24};
    for (size_t i = 1; i < weights.size(); ++i)
      weights[i] = static_cast<uint32_t>(uint64_t{weights[i - 1]} * 51039 >> 16);
    return weights;
  }();

  struct Part {
    const Table* table;
    int64_t lowest;
    uint32_t weight;
  };

  uint32_t below(int64_t value) const {
    uint64_t sum = 0;
    for (uint32_t k = 0; k < count_; ++k) {
      const auto& [table, lowest, weight] = parts_[k];
      sum += uint64_t{weight} *
             table->entries[std::clamp<int64_t>(value - lowest, 0, table->values)].start;
    }
    return static_cast<uint32_t>(sum / total_);
  }

  uint32_t count_;
  Part parts_[kMaxComponents];
  uint64_t total_ = 0;
  int64_t lowest_ = INT64_MAX, end_ = INT64_MIN;
};

}  // namespace nic
