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
constexpr uint32_t kMaxBins = 256;

// Table first + i serves log(scale) from low + i * step to low + (i + 1) * step.
struct Bins {
  Bins(uint32_t first, uint32_t count, float low, float step);

  // Values outside the bins go to the middle of the outermost, far from any edge, as does NaN.
  int32_t place(float log_scale) const {
    const float raw = (log_scale - low) * places_per_unit;
    const float above = raw > lowest_place ? raw : lowest_place;
    return static_cast<int32_t>(above < highest_place ? above : highest_place);
  }
  // The m above. Zero, which turns the guard off, only when epsilon is zero.
  int32_t margin(double epsilon) const;

  uint32_t first, count;
  float low, places_per_unit, lowest_place, highest_place;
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
