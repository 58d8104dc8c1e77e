// The vector operations that are the same for every instruction set, in GCC's and Clang's vector
// types. Before this, each set's file defines what differs:
//
//   kWidth, Floats, Ints      a register's lanes and types
//   kRegistersOfPositions     what a convolution takes at once, so that its sums fit the registers
//   kChannelsOfSix            6 or 3, likewise
//   multiply_add(a, b, c)     a * b + c, fused or not
//   greater(a, b)             a > b ? a : b, and lesser(a, b) likewise; so a NaN gives b
//   root, nearest, nearest_ints, any_set
//   add_pairs(sum, a, b)      adds both int16 products of each lane to its int32
//   ready_for_pairs(a)        `a` in the order that add_pairs wants
//   kBytesInWord, add_bytes   4 and the like of add_pairs for unsigned by signed bytes, or 2 and it

#define NIC_SIMD
#define NIC_INLINED __attribute__((always_inline))
#ifndef NIC_UNROLLED  // Under a sanitizer, the unrolled loops take minutes to compile.
#define NIC_UNROLLED _Pragma("GCC unroll 16")
#endif

using Lanes = std::make_integer_sequence<int, kWidth>;
typedef uint32_t Unsigned __attribute__((vector_size(4 * kWidth)));
typedef uint16_t Halves __attribute__((vector_size(4 * kWidth)));

inline Floats load(const void* from) {
  Floats x;
  std::memcpy(&x, from, sizeof x);
  return x;
}
inline void store(float* to, Floats x) { std::memcpy(to, &x, sizeof x); }
inline Ints bits(Floats x) { return (Ints)x; }
inline Floats from_bits(Ints x) { return (Floats)x; }
inline Floats as_floats(Ints x) { return __builtin_convertvector(x, Floats); }
inline Floats plus_pairs(Floats a, Floats b) { return (Floats)((Halves)a + (Halves)b); }
inline Floats less_pairs(Floats a, Floats b) { return (Floats)((Halves)a - (Halves)b); }
inline Ints shifted_up(Ints x, int count) { return (Ints)((Unsigned)x << count); }

template <typename Vector, typename T, int... lane>
Vector repeated(T value, std::integer_sequence<int, lane...>) {
  return Vector{(static_cast<void>(lane), value)...};
}
inline Floats all(float value) { return repeated<Floats>(value, Lanes{}); }
inline Floats word_in_all(const void* word) {
  float value;
  std::memcpy(&value, word, sizeof value);
  return all(value);
}

template <int... lane>
Ints numbered(std::integer_sequence<int, lane...>) {
  return Ints{lane...};
}
inline Ints lane_numbers() { return numbered(Lanes{}); }

// Lane i is lane `Order::of(i)` of a followed by b.
template <typename Order, int... lane>
Floats mixed(Floats a, Floats b, std::integer_sequence<int, lane...>) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, Order::of(lane)...);
#else
  return __builtin_shuffle(a, b, Ints{Order::of(lane)...});
#endif
}
// Lane i is lane `lanes[i]` of x.
inline Floats picked(Floats x, Ints lanes) {
#ifdef __clang__
  Floats result;
  NIC_UNROLLED for (int i = 0; i < kWidth; ++i)
    result[i] = x[lanes[i]];
  return result;
#else
  return __builtin_shuffle(x, lanes);
#endif
}
struct Evens {
  static constexpr int of(int lane) { return 2 * lane; }
};
template <int half>
struct Woven {
  static constexpr int of(int lane) { return half * kWidth / 2 + lane / 2 + lane % 2 * kWidth; }
};
template <int lanes>
struct Shifted {
  static constexpr int of(int lane) { return lane + lanes; }
};
// The register that starts so many lanes into a followed by b.
template <int lanes>
Floats shifted(Floats a, Floats b) {
  return mixed<Shifted<lanes>>(a, b, Lanes{});
}
inline Floats evens(Floats a, Floats b) { return mixed<Evens>(a, b, Lanes{}); }
// One half of a0 b0 a1 b1 ...
template <int half>
Floats woven(Floats a, Floats b) {
  return mixed<Woven<half>>(a, b, Lanes{});
}

// The even or odd lanes of a and b, and the way back. Lanes stay within their own four, which is
// quicker than `evens` and `woven`, and suits values whose order does not matter in between.
template <int odd>
struct Dealt {
  static constexpr int of(int lane) {
    return lane / 4 * 4 + lane % 2 * 2 + odd + lane / 2 % 2 * kWidth;
  }
};
template <int half>
struct Undealt {
  static constexpr int of(int lane) {
    return lane / 4 * 4 + lane / 2 % 2 + 2 * half + lane % 2 * kWidth;
  }
};
template <int odd>
Floats dealt(Floats a, Floats b) {
  return mixed<Dealt<odd>>(a, b, Lanes{});
}
template <int half>
Floats undealt(Floats even, Floats odd) {
  return mixed<Undealt<half>>(even, odd, Lanes{});
}

inline Floats choose(Ints mask, Floats a, Floats b) {
  return from_bits((mask & bits(a)) | (~mask & bits(b)));
}
inline Floats magnitude(Floats x) { return from_bits(bits(x) & INT32_MAX); }
// In this order a NaN passes through.
inline Floats clip(Floats x, Floats low, Floats high) { return lesser(high, greater(low, x)); }

inline void fill(const Row& row, float value) {
  for (int c = 0; c < row.channels; ++c) {
    for (int x = 0; x < row.width; x += kWidth) store(row.channel(c) + x, all(value));
  }
}
