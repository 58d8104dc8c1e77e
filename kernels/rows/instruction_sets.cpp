#include "rows/instruction_sets.hpp"

namespace nic::rows {
namespace {

#include "rows/operators/table.hpp"

#define NIC_RULES(Op) {#Op, Op::kRole, Op::read, Op::shape, Op::rows},
#define NIC_PLAIN(Op) Op::plain,
constexpr Rules kRules[] = {NIC_OPERATORS(NIC_RULES)};
constexpr Kernel kPlain[] = {NIC_OPERATORS(NIC_PLAIN)};

}  // namespace

size_t operator_count() { return std::size(kRules); }
const Rules& rules_of(size_t op) { return kRules[op]; }

std::vector<InstructionSet> instruction_sets() {
  return {{"plain", kPlain},
          {"SSE2", sse2_kernels()},
          {"AVX2", avx2_kernels()},
          {"AVX-VNNI", avx_vnni_kernels()},
          {"AVX-512", avx512_kernels()},
          {"NEON", neon_kernels()},
          {"WebAssembly", wasm_kernels()}};
}

InstructionSet instruction_set(std::string_view name) {
  InstructionSet found{};
  for (const InstructionSet& set : instruction_sets()) {
    if (set.kernels && (name.empty() || name == set.name)) found = set;
  }
  if (!found.kernels) throw Error(NIC_UNSUPPORTED, "this processor lacks " + std::string(name));
  return found;
}

}  // namespace nic::rows
