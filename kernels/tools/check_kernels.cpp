// Compares each instruction set with the plain version, for every row operator and for the coder,
// on random input. It says which sets it had to skip, and fails if it has no case for an operator.
// With --bench, it times them instead.
#include <cstdio>
#include <random>
#include <set>

#include "coder/stream.hpp"
#include "rows/run.hpp"
#include "tools/bench.hpp"
#include "tools/random_programs.hpp"

const nic::rows::Kernel* emulated_kernels();

namespace {

using namespace nic;
using namespace nic::rows;

constexpr int kCases = 60;  // For each operator.

struct Random : Choices {
  int pick(int low, int high) override {
    return low + static_cast<int>(engine() % static_cast<unsigned>(high - low + 1));
  }

  std::mt19937 engine{1};
};

// Infinite where one is a number and the other is not. Otherwise, against the values' own size.
double difference(const std::vector<float>& expected, const std::vector<float>& actual) {
  double worst = 0;
  for (size_t i = 0; i < expected.size(); ++i) {
    if (expected[i] == actual[i] || (std::isnan(expected[i]) && std::isnan(actual[i]))) continue;
    const double error = std::fabs(expected[i] - actual[i]) / (4 + std::fabs(expected[i]));
    worst = std::max(worst, std::isnan(error) ? INFINITY : error);
  }
  return worst;
}

bool check_operators(const InstructionSet& set) {
  constexpr double tolerance = 2e-5;
  Pool one(1), three(3);
  Runner plain(one, instruction_set("plain")), runner(three, set);
  Random random;
  std::set<size_t> seen;
  double worst = 0;
  for (size_t op = 0; op < operator_count(); ++op) {
    for (int count = 0; count < kCases; ++count) {
      const Case sample = make_case(random, rules_of(op).name);
      const double error = difference(sample.run(plain), sample.run(runner));
      for (const Node& node : sample.program->nodes) seen.insert(node.op);
      worst = std::max(worst, error);
      if (error <= tolerance) continue;
      std::printf("%s: FAIL: %s is off by %g in case %d\n", set.name, rules_of(op).name, error,
                  count);
      return false;
    }
    if (!seen.count(op)) {
      std::printf("%s: FAIL: tools/random_programs.cpp has no case for %s\n", set.name,
                  rules_of(op).name);
      return false;
    }
  }
  std::printf("%s: OK: %d operators, off by at most %.1e\n", set.name,
              static_cast<int>(seen.size()), worst);
  return true;
}

bool check_coder(int bits, const char* name) {
  if (std::string_view(widest_loops(bits).name) != name) {
    std::printf("coder, %s: skipped, as this build or processor lacks it\n", name);
    return true;
  }
  const uint16_t frequencies[] = {40, 65400, 95, 1, 9000, 20000, 20000, 16000, 536};
  const int32_t lengths[] = {4, 5}, lowest[] = {-1, -2};
  const Tables tables(frequencies, std::size(frequencies), lengths, lowest, 2);
  const Bins bins(0, 2, 0, 1);
  Random random;
  for (uint32_t lanes = 1; lanes <= kMaxLanes; lanes *= 2) {
    std::vector<float> scales;
    std::vector<int32_t> symbols;
    for (int i = 0; i < 20011; ++i) {
      scales.push_back(static_cast<float>(random.pick(0, i / 999 % 2 ? 2000 : 900)) / 1000);
      symbols.push_back(scales.back() < 1 && random.pick(0, 200) ? 0 : random.pick(-4, 4));
    }
    Encoder plain(tables, 1e-3, 7, 0), wide(tables, 1e-3, 7, bits);
    for (Encoder* encoder : {&plain, &wide})
      encoder->put_scaled(bins, scales.data(), symbols.data(), symbols.size());
    const std::vector<uint8_t> stream = plain.finish(lanes);
    Decoder decoder(tables, 1e-3, 7, bits, stream.data(), stream.size());
    std::vector<int32_t> decoded(symbols.size());
    decoder.get_scaled(bins, scales.data(), decoded.data(), decoded.size());
    if (wide.finish(lanes) == stream && decoded == symbols && decoder.finished()) continue;
    std::printf("coder, %s: FAIL with %u lanes\n", name, lanes);
    return false;
  }
  std::printf("coder, %s: OK\n", name);
  return true;
}

}  // namespace

int main(int count, char** given) {
  if (Random random; count == 2 && std::string_view(given[1]) == "--bench") return bench(random), 0;
  if (count > 1) return std::puts("usage: check_kernels [--bench]"), 2;
  std::vector<InstructionSet> sets = instruction_sets();
  sets[0] = {"sixteen lanes, emulated", emulated_kernels()};
  bool passed = true;
  for (const InstructionSet& set : sets) {
    if (set.kernels) passed &= check_operators(set);
    if (!set.kernels) std::printf("%s: skipped, as this build or processor lacks it\n", set.name);
  }
  for (const auto& [bits, name] : {std::pair{0, "plain"}, {256, "AVX2"}, {512, "AVX-512"}})
    passed &= check_coder(bits, name);
  return !passed;
}
