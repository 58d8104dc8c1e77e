// From log(scale) to a table, such that backends whose floats differ by epsilon choose alike.
//
// Let a and b be one position's place among the bins on the encoder and on the decoder, with
// |a - b| <= m. The encoder stores the parity of its bin wherever a is within 2m of an edge. If b
// is within m of an edge then a is within 2m of it, so the parity is there and picks the bin. If
// b is further than m from every edge, a is in the same bin already.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace nic {

constexpr int kPlaceBits = 20;  // A place is a bin's number in fixed point.
constexpr int32_t kBinWidth = 1 << kPlaceBits;
constexpr uint32_t kMaxBins = 256, kMaxComponents = 8;

// Table first + i serves log(scale) from low + i * step to low + (i + 1) * step.
// With `shifts`, each bin has that many tables in a row, for means of 0, 1 / shifts and so on.
// With `components`, each symbol takes a mixture of so many of those tables.
struct Bins {
  Bins(uint32_t first, uint32_t count, float low, float step, uint32_t shifts = 0,
       uint32_t components = 1);

  // How many values a prior gives for each symbol. A mixture's log(weight) follow its log(scale).
  int scales() const { return components > 1 ? 2 * means() : 1; }
  int means() const { return static_cast<int>(components); }
  // And how many of those the coder takes.
  int guides() const { return scales() + (shifts != 0 ? means() : 0); }

  uint32_t tables() const { return count * (shifts != 0 ? shifts : 1); }

  // Values outside the bins go to the middle of the outermost, far from any edge, as does NaN.
  int32_t place(float log_scale) const {
    const float raw = (log_scale - low) * places_per_unit;
    const float above = raw > lowest_place ? raw : lowest_place;
    return static_cast<int32_t>(above < highest_place ? above : highest_place);
  }
  // The m above. Zero, which turns the guard off, only when epsilon is zero.
  int32_t margin(double epsilon) const;

  uint32_t first, count, shifts, components;
  float low, step, places_per_unit, lowest_place, highest_place;
};

// Whether the place is in [edge - margin, edge + margin) for some edge.
inline bool near_edge(int32_t place, int32_t margin) {
  return ((place + margin) & (kBinWidth - 1)) < 2 * margin;
}

// The bin of that parity, of the two that meet at the edge nearest to the place.
inline uint32_t bin_with_parity(int32_t place, bool odd) {
  const auto upper = static_cast<uint32_t>(place + kBinWidth / 2) >> kPlaceBits;
  return (upper & 1) == uint32_t{odd} ? upper : upper - 1;
}

// A mean as a whole number of shifts, under the same guard as a scale.
class Shift {
 public:
  Shift(float mean, uint32_t shifts);

  static int32_t margin(double epsilon, uint32_t shifts);
  bool near_edge(int32_t margin) const;
  bool odd() const { return (place_ >> kPlaceBits) & 1; }
  void take_parity(bool odd);
  // The mean is about whole() + part() / shifts.
  uint32_t whole() const { return static_cast<uint32_t>((place_ >> kPlaceBits) / shifts_) - kBias; }
  uint32_t part() const { return static_cast<uint32_t>((place_ >> kPlaceBits) % shifts_); }

 private:
  static constexpr uint32_t kBias = 1 << 21;  // Keeps the place above zero.
  uint64_t place_;
  uint32_t shifts_;
};

// A mean's parity is stored under its position plus this.
constexpr uint32_t kShiftKey = 1u << 31;

struct Parity {
  uint32_t position;
  bool odd;
};

// A ribbon (Dillinger and Walzer, 2021): the solution of a banded linear system over GF(2) with one
// equation for each position. It holds no positions, and so takes little over a bit for each.
std::vector<uint8_t> build_ribbon(const std::vector<Parity>& parities);

// The stored parity, or an arbitrary one for a position that was not stored.
bool read_ribbon(const std::vector<uint8_t>& ribbon, uint32_t position);

}  // namespace nic
