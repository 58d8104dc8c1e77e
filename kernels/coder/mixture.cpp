// The runs whose symbols take mixtures. Each value of a guide has a position of its own in the
// guard.
#include "coder/mixture.hpp"

#include "coder/stream.hpp"

namespace nic {

void Coder::count_mixed(const Bins& bins, const int32_t* symbols, size_t n) {
  count(symbols, n);
  position_ += static_cast<uint32_t>(n) * static_cast<uint32_t>(bins.guides() - 1);
}

void Encoder::put_mixed(const Bins& bins, const float* guide, const int32_t* symbols, size_t n) {
  require(bins.first, bins.tables(), n * static_cast<size_t>(bins.guides()));
  run_starts_.push_back(ranges_.size());
  for (size_t i = 0; i < n; ++i) {
    const Mixture mixture(tables_, bins, epsilon_, 2, guide + i, n, [&](uint32_t value, bool odd) {
      parities_.push_back({position_ + static_cast<uint32_t>(value * n + i), odd});
      return odd;
    });
    if (const Entry entry = mixture.by_value(symbols[i]); entry.frequency != 0) {
      ranges_.push_back(entry.start | uint32_t{entry.frequency} << 16);
      continue;
    }
    escapes_.write(mixture.origin, symbols[i]);
    ranges_.push_back(mixture.escape() | (kTotal - mixture.escape()) << 16);
  }
  count_mixed(bins, symbols, n);
}

void Decoder::get_mixed(const Bins& bins, const float* guide, int32_t* symbols, size_t n) {
  require(bins.first, bins.tables(), n * static_cast<size_t>(bins.guides()));
  for (size_t i = 0; i < n; ++i) {
    const Mixture mixture(tables_, bins, epsilon_, 1, guide + i, n, [&](uint32_t value, bool) {
      return read_ribbon(ribbon_, position_ + static_cast<uint32_t>(value * n + i));
    });
    uint32_t& state = source_.lanes.states[i & (source_.lanes.count - 1)];
    const uint32_t slot = state & (kTotal - 1), escape = mixture.escape();
    const Entry entry =
        slot < escape ? mixture.by_slot(slot)
                      : Entry{static_cast<uint16_t>(escape), static_cast<uint16_t>(kTotal - escape),
                              source_.escapes.read(mixture.origin)};
    source_.advance(state, entry);
    symbols[i] = entry.value;
  }
  count_mixed(bins, symbols, n);
}

}  // namespace nic
