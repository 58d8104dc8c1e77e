#include "coder/hash.hpp"
#include "coder/rans.hpp"

namespace nic {
namespace {

uint16_t* encode(Lanes& lanes, const Range* ranges, size_t n, uint16_t* out) {
  for (size_t i = n; i-- > 0;) {
    uint32_t& x = lanes.states[i & (lanes.count - 1)];
    const uint32_t start = ranges[i] & 0xFFFF, frequency = ranges[i] >> 16;
    if (x >> 16 >= frequency) {
      *--out = static_cast<uint16_t>(x);
      x >>= 16;
    }
    x = (x / frequency << kPrecision) + x % frequency + start;
  }
  return out;
}

void decode(Source& source, const Tables& tables, const uint16_t* indices, size_t n,
            int32_t* symbols, uint32_t /* first */) {
  const size_t lane_mask = source.lanes.count - 1;
  for (size_t i = 0; i < n; ++i) {
    uint32_t x = source.lanes.states[i & lane_mask];
    const Entry entry = look_up(tables, indices[i], x & (kTotal - 1), source.escapes);
    source.advance(x, entry);
    source.lanes.states[i & lane_mask] = x;
    symbols[i] = entry.value;
  }
}

size_t choose(const Bins& bins, int32_t margin, const float* log_scales, size_t n,
              uint16_t* indices, uint32_t* near) {
  size_t found = 0;
  for (size_t i = 0; i < n; ++i) {
    const int32_t place = bins.place(log_scales[i]);
    indices[i] = static_cast<uint16_t>(bins.first + static_cast<uint32_t>(place >> kPlaceBits));
    if (near_edge(place, margin)) near[found++] = static_cast<uint32_t>(i);
  }
  return found;
}

uint32_t sum(const int32_t* symbols, size_t n, uint32_t position) {
  uint32_t total = 0;
  for (size_t i = 0; i < n; ++i) {
    total += static_cast<uint32_t>(symbols[i]) * symbol_weight(position++);
  }
  return total;
}

}  // namespace

const Loops kPlainLoops = {"plain", encode, decode, choose, sum};

}  // namespace nic
