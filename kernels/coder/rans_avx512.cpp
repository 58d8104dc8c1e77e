// Decoding with all 32 lanes in a register, as 16-bit halves. The edges of the values near zero fit
// in registers too, so a round waits for no memory unless it holds a larger value.
#include "coder/rans.hpp"

#if defined(__x86_64__) && defined(__GNUC__)

#include <immintrin.h>

#include "coder/prefetch.hpp"

#define NIC_AVX512 __attribute__((target("avx2,popcnt,avx512f,avx512bw,avx512vbmi2")))

namespace nic {
namespace {

NIC_AVX512 inline __m512i all(int value) { return _mm512_set1_epi16(static_cast<int16_t>(value)); }
NIC_AVX512 inline __m512i load(const void* p) { return _mm512_loadu_si512(p); }

// Sixteen int16 to as many int32. The form with no mask makes GCC 12 warn.
template <int half>
NIC_AVX512 inline __m512i widen(__m512i values) {
  return _mm512_maskz_cvtepi16_epi32(0xFFFF, _mm512_maskz_extracti64x4_epi64(0xF, values, half));
}

// Decodes whole rounds while the words last, and returns how many symbols that was.
NIC_AVX512 size_t decode_rounds(Source& source, const Tables& tables, const uint16_t* indices,
                                size_t n, int32_t* symbols, uint32_t first) {
  __m512i edges[kEdges][2];
  for (int e = 0; e < kEdges; ++e) {
    for (int k = 0; k < 2; ++k) edges[e][k] = load(tables.edges(e) + first + 32 * k);
  }
  alignas(64) uint16_t lows[kMaxLanes], highs[kMaxLanes];
  for (size_t lane = 0; lane < kMaxLanes; ++lane) {
    lows[lane] = static_cast<uint16_t>(source.lanes.states[lane]);
    highs[lane] = static_cast<uint16_t>(source.lanes.states[lane] >> 16);
  }
  __m512i slot = load(lows), high = load(highs);

  const uint16_t* words = source.words.data();
  size_t next = source.next, i = 0;
  for (const size_t size = source.size; i + kMaxLanes <= n && next <= size; i += kMaxLanes) {
    prefetch_round<kMaxLanes>(source, symbols, i);
    const __m512i table = _mm512_sub_epi16(load(indices + i), all(static_cast<int>(first)));
    // Modulo 2^16, the slot is least far past its own start, and furthest past the next value's.
    __m512i offset = all(-1), furthest = all(0), value = all(-kNear);
    __mmask32 hit = _mm512_cmplt_epu16_mask(table, all(kEdgeTables));
#pragma GCC unroll 8
    for (int e = 0; e < kEdges; ++e) {
      const __m512i edge = _mm512_permutex2var_epi16(edges[e][0], table, edges[e][1]);
      const __m512i past = _mm512_sub_epi16(slot, edge);
      if (e < kEdges - 1) offset = _mm512_min_epu16(offset, past);
      if (e > 0) furthest = _mm512_max_epu16(furthest, past);
      if (e == 0) {
        hit = _mm512_mask_cmpge_epu16_mask(hit, slot, edge);
      } else if (e == kEdges - 1) {
        hit = _mm512_mask_cmplt_epu16_mask(hit, slot, edge);
      } else {
        value = _mm512_mask_add_epi16(value, _mm512_cmpge_epu16_mask(slot, edge), value, all(1));
      }
    }
    __m512i frequency = _mm512_sub_epi16(offset, furthest);
    _mm512_storeu_si512(symbols + i, widen<0>(value));
    _mm512_storeu_si512(symbols + i + 16, widen<1>(value));

    if (__builtin_expect(hit != ~0u, 0)) {
      _mm512_store_si512(lows, slot);
      for (uint32_t missed = ~hit; missed != 0; missed &= missed - 1) {
        const auto j = static_cast<size_t>(__builtin_ctz(missed));
        const Entry entry = look_up(tables, indices[i + j], lows[j], source.escapes);
        offset = _mm512_mask_mov_epi16(offset, 1u << j, all(lows[j] - entry.start));
        frequency = _mm512_mask_mov_epi16(frequency, 1u << j, all(entry.frequency));
        symbols[i + j] = entry.value;
      }
    }

    slot = _mm512_add_epi16(_mm512_mullo_epi16(frequency, high), offset);
    high = _mm512_mulhi_epu16(frequency, high);
    high = _mm512_mask_add_epi16(high, _mm512_cmplt_epu16_mask(slot, offset), high, all(1));
    const __mmask32 hungry = _mm512_testn_epi16_mask(high, high);
    high = _mm512_mask_mov_epi16(high, hungry, slot);
    slot = _mm512_mask_expand_epi16(slot, hungry, load(words + next));
    next += static_cast<size_t>(__builtin_popcount(hungry));
  }

  source.next = next;
  _mm512_store_si512(lows, slot);
  _mm512_store_si512(highs, high);
  for (size_t lane = 0; lane < kMaxLanes; ++lane) {
    source.lanes.states[lane] = uint32_t{highs[lane]} << 16 | lows[lane];
  }
  return i;
}

void decode(Source& source, const Tables& tables, const uint16_t* indices, size_t n,
            int32_t* symbols, uint32_t first) {
  // With half of the register idle, the AVX2 loop is quicker.
  const bool fills = source.lanes.count == kMaxLanes;
  const size_t i = fills ? decode_rounds(source, tables, indices, n, symbols, first) : 0;
  if (i < n) avx2_loops()->decode(source, tables, indices + i, n - i, symbols + i, first);
}

}  // namespace

const Loops* avx512_loops() {
  const Loops* avx2 = avx2_loops();
  if (!avx2 || !__builtin_cpu_supports("avx512bw") || !__builtin_cpu_supports("avx512vbmi2")) {
    return nullptr;
  }
  static const Loops loops = {"AVX-512", avx2->encode, decode, avx2->choose, avx2->sum};
  return &loops;
}

}  // namespace nic

#else

const nic::Loops* nic::avx512_loops() { return nullptr; }

#endif
