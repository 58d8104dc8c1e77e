// A libFuzzer target. Whatever the bytes, a row program is refused or stays in bounds, and its
// results depend neither on the bands nor on what an earlier run left in memory.
#include <fuzzer/FuzzedDataProvider.h>

#include <cstdlib>
#include <cstring>

#include "tools/random_programs.hpp"

namespace {

using namespace nic;
using namespace nic::rows;

struct Fuzzed : Choices, FuzzedDataProvider {
  using FuzzedDataProvider::FuzzedDataProvider;
  int pick(int low, int high) override { return ConsumeIntegralInRange(low, high); }
};

// Valid but for a word or two, as random words would hardly ever fit together.
void fuzz(Fuzzed& input) {
  const size_t op = input.ConsumeIntegralInRange<size_t>(0, operator_count() - 1);
  const size_t places[] = {input.ConsumeIntegral<uint8_t>(), input.ConsumeIntegral<uint8_t>()};
  const int32_t words[] = {input.pick(-70, 70), input.ConsumeIntegral<int32_t>()};
  const int changes = input.pick(0, 2);
  const std::vector<InstructionSet> sets = instruction_sets();
  const InstructionSet chosen = sets[input.ConsumeIntegralInRange<size_t>(0, sets.size() - 1)];
  Case sample = make_case(input, rules_of(op).name);
  for (int i = 0; i < changes; ++i) sample.words[places[i] % sample.words.size()] = words[i];
  sample.program = std::make_shared<Program>(
      Bytes{reinterpret_cast<const uint8_t*>(sample.words.data()), 4 * sample.words.size()});

  static Pool one(1), three(3);
  const InstructionSet set = chosen.kernels ? chosen : instruction_set();
  Runner alone(one, set), banded(three, set);
  const std::vector<float> a = sample.run(alone), b = sample.run(banded);
  for (size_t i = 0; i < a.size(); ++i) {
    if (a[i] != b[i] && !(std::isnan(a[i]) && std::isnan(b[i]))) std::abort();
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  Fuzzed input(data, size);
  try {
    fuzz(input);
  } catch (const Error&) {
  }
  try {
    Program(Bytes{data, size});
  } catch (const Error&) {
  }
  return 0;
}
