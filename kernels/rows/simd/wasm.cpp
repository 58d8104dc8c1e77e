// WebAssembly's four lanes, which have FMA only with relaxed SIMD. An engine keeps two registers
// for itself.
#include "rows/simd/target.hpp"

#if defined(__wasm_simd128__)

#include <wasm_simd128.h>

namespace nic::rows {
namespace {

NIC_REGISTERS(4);
constexpr int kChannelsOfSix = 3;

#ifdef __wasm_relaxed_simd__
constexpr int kRegistersOfPositions = 3;
inline Floats multiply_add(Floats a, Floats b, Floats c) {
  return (Floats)wasm_f32x4_relaxed_madd((v128_t)a, (v128_t)b, (v128_t)c);
}
#else
constexpr int kRegistersOfPositions = 2;
inline Floats multiply_add(Floats a, Floats b, Floats c) { return a * b + c; }
#endif
inline Floats greater(Floats a, Floats b) { return (Floats)wasm_f32x4_pmax((v128_t)b, (v128_t)a); }
inline Floats lesser(Floats a, Floats b) { return (Floats)wasm_f32x4_pmin((v128_t)b, (v128_t)a); }
inline Floats root(Floats x) { return (Floats)wasm_f32x4_sqrt((v128_t)x); }
inline Floats nearest(Floats x) { return (Floats)wasm_f32x4_nearest((v128_t)x); }
// Adding 1.5 * 2^23 leaves a small number's nearest whole one in the low bits. The conversion
// that saturates would take several instructions on x86.
inline Ints nearest_ints(Floats x) {
  return (Ints)wasm_i32x4_sub((v128_t)(x + 12582912.0f), wasm_i32x4_splat(0x4B400000));
}
inline bool any_set(Ints x) { return wasm_v128_any_true((v128_t)x); }
inline Floats ready_for_pairs(Floats a) { return a; }
inline Floats add_pairs(Floats sum, Floats a, Floats b) {
  return (Floats)wasm_i32x4_add((v128_t)sum, wasm_i32x4_dot_i16x8((v128_t)a, (v128_t)b));
}
constexpr int kBytesInWord = 2;
constexpr auto add_bytes = add_pairs;

#include "rows/simd/kernels.hpp"

}  // namespace

const Kernel* wasm_kernels() { return kKernels; }

}  // namespace nic::rows

#else

const nic::rows::Kernel* nic::rows::wasm_kernels() { return nullptr; }

#endif
