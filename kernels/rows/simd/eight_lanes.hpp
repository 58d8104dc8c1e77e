// What the two instruction sets with 256-bit registers have in common.

NIC_REGISTERS(8);
constexpr int kRegistersOfPositions = 2, kChannelsOfSix = 6;

inline Floats multiply_add(Floats a, Floats b, Floats c) { return _mm256_fmadd_ps(a, b, c); }
inline Floats greater(Floats a, Floats b) { return _mm256_max_ps(a, b); }
inline Floats lesser(Floats a, Floats b) { return _mm256_min_ps(a, b); }
inline Floats root(Floats x) { return _mm256_sqrt_ps(x); }
inline Floats nearest(Floats x) { return _mm256_round_ps(x, _MM_FROUND_NO_EXC); }
inline Ints nearest_ints(Floats x) { return (Ints)_mm256_cvtps_epi32(x); }
inline bool any_set(Ints x) { return !_mm256_testz_si256((__m256i)x, (__m256i)x); }
inline Floats ready_for_pairs(Floats a) { return a; }
