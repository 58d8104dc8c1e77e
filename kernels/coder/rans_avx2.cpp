// Eight lanes to a register. Whatever does not fill the registers goes to the plain loops.
#include "coder/rans.hpp"

#if defined(__x86_64__) && defined(__GNUC__)

#include <immintrin.h>

#include <algorithm>
#include <array>

#include "coder/hash.hpp"
#include "coder/prefetch.hpp"

// An attribute and not a compiler flag, so that no inline function shared with other files is
// compiled for AVX2.
#define NIC_AVX2 __attribute__((target("avx2,popcnt")))

namespace nic {
namespace {

using Shuffles = std::array<std::array<uint8_t, 8>, 256>;

// For each set of lanes: spread moves the first items to those lanes, and gather moves those
// lanes to the last items.
constexpr Shuffles make_shuffles(bool spread) {
  Shuffles shuffles{};
  for (size_t mask = 0; mask < 256; ++mask) {
    const auto skipped = static_cast<size_t>(8 - __builtin_popcountll(mask));
    uint8_t item = 0;
    for (uint8_t lane = 0; lane < 8; ++lane) {
      if (!(mask >> lane & 1)) continue;
      if (spread) {
        shuffles[mask][lane] = item;
      } else {
        shuffles[mask][skipped + item] = lane;
      }
      ++item;
    }
  }
  return shuffles;
}
constexpr Shuffles kSpread = make_shuffles(true), kGather = make_shuffles(false);

NIC_AVX2 inline __m256i all(int32_t value) { return _mm256_set1_epi32(value); }
NIC_AVX2 inline __m256i load(const void* p) {
  return _mm256_loadu_si256(static_cast<const __m256i*>(p));
}
NIC_AVX2 inline void store(void* p, __m256i v) { _mm256_storeu_si256(static_cast<__m256i*>(p), v); }
NIC_AVX2 inline __m256i load_words(const uint16_t* p) {
  return _mm256_cvtepu16_epi32(_mm_loadu_si128(reinterpret_cast<const __m128i*>(p)));
}
NIC_AVX2 inline void store_words(uint16_t* p, __m256i v) {
  const __m128i words = _mm_packus_epi32(_mm256_castsi256_si128(v), _mm256_extracti128_si256(v, 1));
  _mm_storeu_si128(reinterpret_cast<__m128i*>(p), words);
}
NIC_AVX2 inline unsigned lanes_of(__m256i condition) {
  return static_cast<unsigned>(_mm256_movemask_ps(_mm256_castsi256_ps(condition)));
}
NIC_AVX2 inline __m256i shuffle(__m256i v, const std::array<uint8_t, 8>& order) {
  const __m128i bytes = _mm_loadl_epi64(reinterpret_cast<const __m128i*>(order.data()));
  return _mm256_permutevar8x32_epi32(v, _mm256_cvtepu8_epi32(bytes));
}
NIC_AVX2 inline __m256i low_half(__m256i v) { return _mm256_and_si256(v, all(0xFFFF)); }
NIC_AVX2 inline __m256i high_half(__m256i v) { return _mm256_srli_epi32(v, 16); }

// Exact: both operands fit a double, and a quotient below 2^16 that is not whole is at least
// 2^-16 from the next whole number.
NIC_AVX2 inline __m128i divide(__m128i x, __m128i frequency) {
  const __m256d centred = _mm256_cvtepi32_pd(_mm_xor_si128(x, _mm_set1_epi32(INT32_MIN)));
  const __m256d whole = _mm256_add_pd(centred, _mm256_set1_pd(2147483648.0));
  return _mm256_cvttpd_epi32(_mm256_div_pd(whole, _mm256_cvtepi32_pd(frequency)));
}

NIC_AVX2 uint16_t* encode(Lanes& lanes, const Range* ranges, size_t n, uint16_t* out) {
  const size_t bulk = lanes.count < 8 ? 0 : n - n % lanes.count;
  out = kPlainLoops.encode(lanes, ranges + bulk, n - bulk, out);
  for (size_t i = bulk; i > 0;) {
    i -= 8;
    uint32_t* states = lanes.states + (i & (lanes.count - 1));
    __m256i x = load(states);
    const __m256i range = load(ranges + i), frequency = high_half(range);
    const __m256i fits = _mm256_cmpgt_epi32(frequency, high_half(x));
    const unsigned full = lanes_of(fits) ^ 0xFF;
    store_words(out - 8, shuffle(low_half(x), kGather[full]));
    out -= __builtin_popcount(full);
    x = _mm256_blendv_epi8(high_half(x), x, fits);
    const __m256i quotient = _mm256_set_m128i(
        divide(_mm256_extracti128_si256(x, 1), _mm256_extracti128_si256(frequency, 1)),
        divide(_mm256_castsi256_si128(x), _mm256_castsi256_si128(frequency)));
    const __m256i gap = _mm256_sub_epi32(all(kTotal), frequency);
    x = _mm256_add_epi32(x, _mm256_mullo_epi32(quotient, gap));
    store(states, _mm256_add_epi32(x, low_half(range)));
  }
  return out;
}

NIC_AVX2 inline __m256i everywhere(const Entry* entry) {
  return _mm256_broadcastq_epi64(_mm_loadl_epi64(reinterpret_cast<const __m128i*>(entry)));
}

// Plain loads and blends: gather instructions are slower than this on AMD processors, and on
// Intel ones with the Downfall microcode.
NIC_AVX2 inline __m256 four_entries(const Entry* a, const Entry* b, const Entry* c,
                                    const Entry* d) {
  const __m256i ab = _mm256_blend_epi32(everywhere(a), everywhere(b), 0x0C);
  const __m256i cd = _mm256_blend_epi32(everywhere(c), everywhere(d), 0xC0);
  return _mm256_castsi256_ps(_mm256_blend_epi32(ab, cd, 0xF0));
}

// Decodes rounds from symbol i on, while they are all zeros in the first eight tables and take no
// word. Returns where it stopped.
template <size_t lanes>
NIC_AVX2 inline size_t skip_zeros(const Source& source, uint32_t* states, __m256i zero_ranges,
                                  uint32_t first, const uint16_t* indices, size_t i, size_t n,
                                  int32_t* symbols) {
  constexpr size_t count = lanes / 8;
  const __m256i base = all(static_cast<int32_t>(first));
  const __m256i starts = low_half(zero_ranges), frequencies = high_half(zero_ranges);
  __m256i x[count];
  for (size_t k = 0; k < count; ++k) x[k] = load(states + 8 * k);
  for (; i + lanes <= n; i += lanes) {
    prefetch_round<lanes>(source, symbols, i);
    __m256i table[count], any = _mm256_setzero_si256();
    for (size_t k = 0; k < count; ++k) {
      table[k] = _mm256_sub_epi32(load_words(indices + i + 8 * k), base);
      any = _mm256_or_si256(any, table[k]);
    }
    if (!_mm256_testz_si256(any, all(~7))) break;
    __m256i after[count], hit = all(-1), least = all(-1);
    for (size_t k = 0; k < count; ++k) {
      const __m256i frequency = _mm256_permutevar8x32_epi32(frequencies, table[k]);
      const __m256i start = _mm256_permutevar8x32_epi32(starts, table[k]);
      const __m256i offset = low_half(_mm256_sub_epi32(x[k], start));
      after[k] = _mm256_add_epi32(_mm256_mullo_epi32(frequency, high_half(x[k])), offset);
      hit = _mm256_and_si256(hit, _mm256_cmpgt_epi32(frequency, offset));
      least = _mm256_min_epu32(least, after[k]);
    }
    const __m256i low = _mm256_cmpeq_epi32(high_half(least), _mm256_setzero_si256());
    if (lanes_of(_mm256_andnot_si256(low, hit)) != 0xFF) break;
    for (size_t k = 0; k < count; ++k) {
      x[k] = after[k];
      store(symbols + i + 8 * k, _mm256_setzero_si256());
    }
  }
  for (size_t k = 0; k < count; ++k) store(states + 8 * k, x[k]);
  return i;
}

// Decodes whole rounds while the words last, and returns how many symbols that was.
template <size_t lanes>
NIC_AVX2 size_t decode_rounds(Source& source, const Tables& tables, const uint16_t* indices,
                              size_t n, int32_t* symbols, uint32_t first) {
  const size_t size = source.size;
  const uint16_t* words = source.words.data();
  const Entry* buckets = tables.buckets();
  alignas(32) uint32_t states[lanes];
  std::copy_n(source.lanes.states, lanes, states);

  // Most symbols are zeros in a run's narrowest tables. The slots of zero in eight of those fit a
  // register, so a round of such zeros needs no look-up that waits for the states.
  Range zeros[8] = {};
  for (uint32_t k = 0; k < 8 && first + k < tables.size(); ++k) {
    const Entry* zero = tables[first + k].by_value(0);
    if (zero != tables[first + k].escape()) zeros[k] = zero->start | Range{zero->frequency} << 16;
  }
  const __m256i zero_ranges = load(zeros);

  size_t next = source.next, i = 0;
  // A round takes at most one word a lane, so no load below passes the zeros.
  for (; i + lanes <= n && next <= size; i += lanes) {
    i = skip_zeros<lanes>(source, states, zero_ranges, first, indices, i, n, symbols);
    if (i + lanes > n) break;

    // The addresses of a whole round come first, so that its loads overlap.
    alignas(32) uint32_t at[kMaxLanes];
    for (size_t lane = 0; lane < lanes; lane += 8) {
      const __m256i top =
          _mm256_srli_epi32(low_half(load(states + lane)), kPrecision - kBucketBits);
      const __m256i table = _mm256_slli_epi32(load_words(indices + i + lane), kBucketBits);
      store(at + lane, _mm256_or_si256(table, top));
    }
    for (size_t lane = 0; lane < lanes; lane += 8) {
      const uint32_t* k = at + lane;
      const __m256 a = four_entries(buckets + k[0], buckets + k[1], buckets + k[4], buckets + k[5]);
      const __m256 b = four_entries(buckets + k[2], buckets + k[3], buckets + k[6], buckets + k[7]);
      __m256i range = _mm256_castps_si256(_mm256_shuffle_ps(a, b, 0x88));
      store(symbols + i + lane, _mm256_castps_si256(_mm256_shuffle_ps(a, b, 0xDD)));

      __m256i x = load(states + lane);
      __m256i offset = _mm256_sub_epi32(low_half(x), low_half(range));
      // A negative offset wraps to at least 2^16 - start, which no frequency exceeds.
      unsigned missed = lanes_of(_mm256_cmpgt_epi32(high_half(range), low_half(offset))) ^ 0xFF;
      if (__builtin_expect(missed != 0, 0)) {
        Range ranges[8];
        store(ranges, range);
        for (; missed != 0; missed &= missed - 1) {
          const auto j = static_cast<size_t>(__builtin_ctz(missed));
          const Entry entry =
              resolve(tables[indices[i + lane + j]], states[lane + j] & 0xFFFF, source.escapes);
          ranges[j] = entry.start | uint32_t{entry.frequency} << 16;
          symbols[i + lane + j] = entry.value;
        }
        range = load(ranges);
        offset = _mm256_sub_epi32(low_half(x), low_half(range));
      }
      x = _mm256_add_epi32(_mm256_mullo_epi32(high_half(range), high_half(x)), offset);

      const __m256i low = _mm256_cmpeq_epi32(high_half(x), _mm256_setzero_si256());
      const unsigned hungry = lanes_of(low);
      const __m256i fresh = shuffle(load_words(words + next), kSpread[hungry]);
      next += static_cast<size_t>(__builtin_popcount(hungry));
      const __m256i fed = _mm256_or_si256(_mm256_slli_epi32(x, 16), fresh);
      store(states + lane, _mm256_blendv_epi8(x, fed, low));
    }
  }
  source.next = next;
  std::copy_n(states, lanes, source.lanes.states);
  return i;
}

NIC_AVX2 void decode(Source& source, const Tables& tables, const uint16_t* indices, size_t n,
                     int32_t* symbols, uint32_t first) {
  size_t i = 0;
  if (source.lanes.count == 8) i = decode_rounds<8>(source, tables, indices, n, symbols, first);
  if (source.lanes.count == 16) i = decode_rounds<16>(source, tables, indices, n, symbols, first);
  if (source.lanes.count == 32) i = decode_rounds<32>(source, tables, indices, n, symbols, first);
  kPlainLoops.decode(source, tables, indices + i, n - i, symbols + i, first);
}

NIC_AVX2 size_t choose(const Bins& bins, int32_t margin, const float* log_scales, size_t n,
                       uint16_t* indices, uint32_t* near) {
  const __m256 low = _mm256_set1_ps(bins.low), scale = _mm256_set1_ps(bins.places_per_unit);
  const __m256 lowest = _mm256_set1_ps(bins.lowest_place);
  const __m256 highest = _mm256_set1_ps(bins.highest_place);
  const __m256i first = _mm256_set1_epi16(static_cast<int16_t>(bins.first));
  const __m256i shift = all(margin), band = all(2 * margin);
  size_t found = 0, i = 0;
  for (; i + 32 <= n; i += 32) {
    __m256i bin[4], past[4], nearest = all(kBinWidth);
    for (size_t k = 0; k < 4; ++k) {
      const __m256 raw = (_mm256_loadu_ps(log_scales + i + 8 * k) - low) * scale;
      // Given a NaN, max returns its second operand, as Bins::place does.
      const __m256i place = _mm256_cvttps_epi32(_mm256_min_ps(_mm256_max_ps(raw, lowest), highest));
      bin[k] = _mm256_srli_epi32(place, kPlaceBits);
      past[k] = _mm256_and_si256(_mm256_add_epi32(place, shift), all(kBinWidth - 1));
      nearest = _mm256_min_epi32(nearest, past[k]);
    }
    for (size_t k = 0; k < 4; k += 2) {
      const __m256i words = _mm256_permute4x64_epi64(_mm256_packus_epi32(bin[k], bin[k + 1]), 0xD8);
      store(indices + i + 8 * k, _mm256_add_epi16(words, first));
    }
    if (__builtin_expect(lanes_of(_mm256_cmpgt_epi32(band, nearest)) == 0, 1)) continue;
    unsigned mask = 0;
    for (size_t k = 0; k < 4; ++k) mask |= lanes_of(_mm256_cmpgt_epi32(band, past[k])) << 8 * k;
    for (; mask != 0; mask &= mask - 1) {
      near[found++] = static_cast<uint32_t>(i) + static_cast<uint32_t>(__builtin_ctz(mask));
    }
  }
  size_t more = kPlainLoops.choose(bins, margin, log_scales + i, n - i, indices + i, near + found);
  for (; more > 0; --more) near[found++] += static_cast<uint32_t>(i);
  return found;
}

NIC_AVX2 uint32_t sum(const int32_t* symbols, size_t n, uint32_t position) {
  const __m256i golden = all(static_cast<int32_t>(kGolden32));
  const __m256i stride = _mm256_slli_epi32(golden, 3),
                ramp = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
  __m256i x =
      _mm256_mullo_epi32(_mm256_add_epi32(all(static_cast<int32_t>(position)), ramp), golden);
  __m256i totals = _mm256_setzero_si256();
  size_t i = 0;
  for (; i + 8 <= n; i += 8, x = _mm256_add_epi32(x, stride)) {
    const __m256i weight = _mm256_or_si256(_mm256_xor_si256(x, _mm256_srli_epi32(x, 15)), all(1));
    totals = _mm256_add_epi32(totals, _mm256_mullo_epi32(load(symbols + i), weight));
  }
  uint32_t parts[8],
      total = kPlainLoops.sum(symbols + i, n - i, position + static_cast<uint32_t>(i));
  store(parts, totals);
  for (const uint32_t part : parts) total += part;
  return total;
}

}  // namespace

const Loops* avx2_loops() {
  static const Loops loops = {"AVX2", encode, decode, choose, sum};
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("popcnt") ? &loops : nullptr;
}

}  // namespace nic

#else

const nic::Loops* nic::avx2_loops() { return nullptr; }

#endif
