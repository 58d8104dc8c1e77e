// The operators, as each instruction set has them.
#pragma once

#include <string_view>

#include "rows/operator.hpp"

namespace nic::rows {

struct InstructionSet {
  const char* name;
  const Kernel* kernels;  // By operator. Null unless this build has them and this processor can.
};

// Every one that there is, slowest first. The first is plain C++.
std::vector<InstructionSet> instruction_sets();
// With no name, the quickest here. Throws Error for one that is not here.
InstructionSet instruction_set(std::string_view name = {});

size_t operator_count();
const Rules& rules_of(size_t op);

// One for each file in simd/.
const Kernel* sse2_kernels();
const Kernel* avx2_kernels();
const Kernel* avx_vnni_kernels();
const Kernel* avx512_kernels();
const Kernel* neon_kernels();
const Kernel* wasm_kernels();

}  // namespace nic::rows
