#include "coder/guard.hpp"

#include <algorithm>
#include <bitset>
#include <cmath>
#include <stdexcept>

#include "coder/hash.hpp"

namespace nic {

Bins::Bins(uint32_t first_table, uint32_t bin_count, float low_edge, float width,
           uint32_t shift_count, uint32_t component_count)
    : first(first_table),
      count(bin_count),
      shifts(shift_count),
      components(component_count),
      low(low_edge),
      step(width) {
  if (shifts > 16 || shifts % 2 != 0) throw std::invalid_argument("shifts must be even, up to 16");
  if (components == 0 || components > (shifts != 0 ? kMaxComponents : 1))
    throw std::invalid_argument("a mixture needs shifts, and has up to 8 components");
  if (count == 0 || count > kMaxBins || !std::isfinite(low) || !(step >= 1e-3f && step <= 1e3f)) {
    throw std::invalid_argument("scale bins need a count of 1 to 256 and a step of 0.001 to 1000");
  }
  places_per_unit = static_cast<float>(kBinWidth) / step;
  lowest_place = kBinWidth / 2;
  highest_place = (static_cast<float>(count) - 0.5f) * kBinWidth;
}

int32_t Bins::margin(double epsilon) const {
  if (epsilon == 0) return 0;
  // place() rounds twice, each time by 2^-24 of at most count * 2^20, and then truncates. So it
  // errs by count / 8 + 1 on each of the two backends.
  const double places = std::ceil(epsilon * places_per_unit) + count / 4 + 3;
  if (!(epsilon > 0 && places <= kBinWidth / 8)) {
    throw std::invalid_argument("epsilon must be between 0 and an eighth of a scale bin");
  }
  return static_cast<int32_t>(places);
}

Shift::Shift(float mean, uint32_t shifts) : shifts_(shifts) {
  const double limit = kBias / 2, kept = mean > -limit ? std::min<double>(mean, limit) : -limit;
  place_ = static_cast<uint64_t>(((kept + kBias) * shifts + 0.5) * kBinWidth);
}

int32_t Shift::margin(double epsilon, uint32_t shifts) {
  if (epsilon == 0) return 0;
  return static_cast<int32_t>(
      std::min(std::ceil(epsilon * shifts * kBinWidth) + 2, kBinWidth / 4.0));
}

bool Shift::near_edge(int32_t margin) const {
  return nic::near_edge(static_cast<int32_t>(place_ % kBinWidth), margin);
}

void Shift::take_parity(bool odd) {
  const uint64_t upper = (place_ + kBinWidth / 2) >> kPlaceBits;
  place_ = ((upper & 1) == uint64_t{odd} ? upper : upper - 1) << kPlaceBits;
}

namespace {

// The parity at a position is the XOR of the ribbon's bits start + i, for each bit i in the mask.
struct Equation {
  size_t start;
  uint64_t mask;
};

// The ribbon's size seeds the hash, so each size that the encoder tries is a fresh draw.
Equation equation(size_t bytes, uint32_t position) {
  const size_t bits = bytes * 8, width = std::min<size_t>(bits, 64);
  const uint64_t key = (uint64_t{bytes} << 32 | position) + kGolden64;
  return {static_cast<size_t>(mix(key) % (bits - width + 1)), mix(key + kGolden64) >> (64 - width)};
}

bool evaluate(const std::vector<uint8_t>& ribbon, Equation e) {
  const size_t first = e.start / 8, shift = e.start % 8;
  uint64_t window = uint64_t{ribbon[first]} >> shift;
  for (size_t i = 1; i * 8 - shift < 64 && first + i < ribbon.size(); ++i) {
    window |= uint64_t{ribbon[first + i]} << (i * 8 - shift);
  }
  return std::bitset<64>(window & e.mask).count() & 1;
}

// Gaussian elimination within the band, then back substitution. False if there is no solution.
bool solve(const std::vector<Parity>& parities, std::vector<uint8_t>& ribbon) {
  std::vector<uint64_t> rows(ribbon.size() * 8);
  std::vector<bool> sides(rows.size());
  for (auto [position, odd] : parities) {
    Equation e = equation(ribbon.size(), position);
    while (e.mask != 0) {
      for (; (e.mask & 1) == 0; e.mask >>= 1) ++e.start;
      if (rows[e.start] == 0) {
        rows[e.start] = e.mask;
        sides[e.start] = odd;
      }
      e.mask ^= rows[e.start];
      odd = odd != sides[e.start];
    }
    if (odd) return false;
  }
  for (size_t i = rows.size(); i-- > 0;) {
    const bool bit = evaluate(ribbon, {i, rows[i]}) != sides[i];
    ribbon[i / 8] |= static_cast<uint8_t>(bit << (i % 8));
  }
  return true;
}

}  // namespace

std::vector<uint8_t> build_ribbon(const std::vector<Parity>& parities) {
  if (parities.empty()) return {};
  for (size_t bytes = (parities.size() + 7) / 8;; bytes += 1 + bytes / 64) {
    std::vector<uint8_t> ribbon(bytes);
    if (!solve(parities, ribbon)) continue;
    // No bytes at all read as even, which suits a flat picture whose parities are all alike.
    if (std::none_of(ribbon.begin(), ribbon.end(), [](uint8_t b) { return b != 0; })) return {};
    return ribbon;
  }
}

bool read_ribbon(const std::vector<uint8_t>& ribbon, uint32_t position) {
  return !ribbon.empty() && evaluate(ribbon, equation(ribbon.size(), position));
}

}  // namespace nic
