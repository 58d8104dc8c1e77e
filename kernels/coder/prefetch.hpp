// A SIMD decoder mostly waits on its own states, so it has time to fetch what comes next.
#pragma once

#include "coder/rans.hpp"

namespace nic {

// For the round at symbol i. The addresses may lie past their arrays, and are never read.
template <size_t lanes>
inline void prefetch_round(const Source& source, const int32_t* symbols, size_t i) {
  constexpr size_t line = 64, ahead = 32 * line;
  for (size_t at = 4 * i; at < 4 * (i + lanes); at += line) {
    const uintptr_t scale = reinterpret_cast<uintptr_t>(source.upcoming) + at;
    const uintptr_t symbol = reinterpret_cast<uintptr_t>(symbols) + at + ahead;
    __builtin_prefetch(reinterpret_cast<const void*>(scale), 0, 2);
    __builtin_prefetch(reinterpret_cast<const void*>(symbol), 1);
  }
}

}  // namespace nic
