// The one SIMD source, for the instruction set whose file includes this. It defines kKernels.
// clang-format off
#include "rows/simd/vectors.hpp"
#include "rows/simd/functions.hpp"
#include "rows/operators/table.hpp"
// clang-format on

#define NIC_KERNEL(Op) Op::simd,
constexpr Kernel kKernels[] = {NIC_OPERATORS(NIC_KERNEL)};
