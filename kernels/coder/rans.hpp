// The loops that touch every symbol. The plain ones (rans_plain.cpp) are the specification, and
// the others (rans_avx2.cpp, rans_avx512.cpp) give the same results.
//
// Each lane is an rANS state x in [2^16, 2^32). Symbol i of a run belongs to lane i % lanes, and
// all lanes share one stream of 16-bit words, read in the order of the symbols.
//
// Decoding maps x to frequency * (x >> 16) + slot - start. That is at least 1, as x >> 16 and the
// frequency are, and below frequency * 2^16 <= 2^32. So one word always brings x back in range.
#pragma once

#include <cstddef>
#include <cstdint>

#include "coder/escapes.hpp"
#include "coder/guard.hpp"
#include "coder/tables.hpp"

namespace nic {

constexpr uint32_t kLowestState = 1u << 16;
constexpr uint32_t kMaxLanes = 32;

struct Lanes {
  uint32_t count = 1;  // A power of two.
  uint32_t states[kMaxLanes] = {};
};

struct Source {
  // Takes a lane past the entry that holds its slot.
  void advance(uint32_t& x, const Entry& entry) {
    x = entry.frequency * (x >> kPrecision) + (x & (kTotal - 1)) - entry.start;
    if (x >= kLowestState) return;
    x = x << 16 | (next < size ? words[next] : 0u);
    ++next;
  }

  Lanes lanes;
  std::vector<uint16_t> words;  // `size` of them, then kMaxLanes zeros for a round to load.
  size_t size = 0;
  size_t next = 0;  // Goes past the end, reading zeros, if the stream is too short.
  EscapeReader escapes;
  const float* upcoming = nullptr;  // The log(scale) of the next call. It is only a hint.
};

// An entry's slots as start | frequency << 16.
using Range = uint32_t;

// The encoder writes downwards, and may scribble on this many words below its output.
constexpr size_t kEncoderSlack = 8;

struct Loops {
  const char* name;
  // Pushes ranges[n - 1], ..., ranges[0]. Writes at most n words below `out`; returns the lowest.
  uint16_t* (*encode)(Lanes& lanes, const Range* ranges, size_t n, uint16_t* out);
  // Every index must name a table, and none may be below `first`, the run's narrowest.
  void (*decode)(Source& source, const Tables& tables, const uint16_t* indices, size_t n,
                 int32_t* symbols, uint32_t first);
  // Writes each position's table. Lists the positions near an edge, and returns how many.
  size_t (*choose)(const Bins& bins, int32_t margin, const float* log_scales, size_t n,
                   uint16_t* indices, uint32_t* near);
  // The sum of symbols[i] * symbol_weight(position + i), modulo 2^32.
  uint32_t (*sum)(const int32_t* symbols, size_t n, uint32_t position);
};

extern const Loops kPlainLoops;
// Null unless the build has them and this processor can run them.
const Loops* avx2_loops();
const Loops* avx512_loops();

// The widest loops here whose registers have at most this many bits.
inline const Loops& widest_loops(int bits) {
  if (bits >= 512 && avx512_loops()) return *avx512_loops();
  return bits >= 256 && avx2_loops() ? *avx2_loops() : kPlainLoops;
}

// The entry that holds a slot, found by search, with an escape's value filled in.
inline Entry resolve(const Table& table, uint32_t slot, EscapeReader& escapes) {
  const Entry* found = table.by_slot(slot);
  Entry entry = *found;
  if (found == table.escape()) entry.value = escapes.read(table);
  return entry;
}

// The same, but first by the slot's bucket.
inline Entry look_up(const Tables& tables, uint32_t index, uint32_t slot, EscapeReader& escapes) {
  const Entry guess = tables.buckets()[index << kBucketBits | slot >> (kPrecision - kBucketBits)];
  return slot - guess.start < guess.frequency ? guess : resolve(tables[index], slot, escapes);
}

}  // namespace nic
