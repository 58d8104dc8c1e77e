// What CUDA gives a kernel, for a host's compiler. It is read ahead of the text that NVRTC gets.
#pragma once

#include <cstddef>
#include <utility>

namespace twin {

struct Index {
  unsigned x, y, z;
};

// These are in threads.cpp, which runs a block's threads in turn.
extern Index thread, block;
extern unsigned long blocks_begun;
void barrier();
void product(float* sums, const unsigned* a, const unsigned* b);

// Shared memory starts as garbage in each block.
inline void claim(void* memory, size_t size, unsigned long& last_block) {
  if (last_block != blocks_begun) __builtin_memset(memory, 0xFF, size);
  last_block = blocks_begun;
}

template <typename... Parameters, size_t... places>
void call(void (*kernel)(Parameters...), unsigned long* values, std::index_sequence<places...>) {
  kernel((Parameters)values[places]...);
}

template <typename... Parameters>
void call(void (*kernel)(Parameters...), unsigned long* values) {
  call(kernel, values, std::index_sequence_for<Parameters...>{});
}

}  // namespace twin

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define threadIdx twin::thread
#define blockIdx twin::block
#define __syncthreads twin::barrier
#define NIC_UNROLLED
#define NIC_UNROLLED_BY_2
#define NIC_UNROLLED_BY_8
#define NIC_ROLLED
#define NIC_SHARED(Type, name)                          \
  static_assert(sizeof(Type) <= 48 << 10, "too large"); \
  static Type name;                                     \
  static unsigned long name##_block;                    \
  twin::claim(&name, sizeof name, name##_block)

extern "C" {
float cosf(float), sinf(float), expf(float), logf(float), erfcf(float), fabsf(float);
float rintf(float), sqrtf(float), fminf(float, float), fmaxf(float, float);
float fmaf(float, float, float);
}

inline float __uint_as_float(unsigned bits) { return __builtin_bit_cast(float, bits); }

inline unsigned halves(float low, float high) {
  const auto bits = [](float x) {
    return unsigned{__builtin_bit_cast(unsigned short, static_cast<_Float16>(x))};
  };
  return bits(low) | bits(high) << 16;
}

inline void warp_product(float (&sums)[4], const unsigned (&a)[4], const unsigned (&b)[2]) {
  twin::product(sums, a, b);
}
