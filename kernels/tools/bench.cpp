#include "tools/bench.hpp"

#include <chrono>
#include <cstdio>

#include "tools/random_programs.hpp"

using namespace nic::rows;

namespace {

// The least of some runs, in microseconds. The arrays are made once, outside the timing.
double time_of(const Case& sample, Runner& runner) {
  using Clock = std::chrono::steady_clock;
  double least = INFINITY;
  sample.run(runner, [&](const std::function<void()>& once) {
    const auto end = Clock::now() + std::chrono::milliseconds(30);
    for (int run = 0; run < 2 || Clock::now() < end; ++run) {
      const auto start = Clock::now();
      once();
      least =
          std::min(least, std::chrono::duration<double, std::micro>(Clock::now() - start).count());
    }
  });
  return least;
}

}  // namespace

void bench(Choices& choices) {
  std::vector<InstructionSet> sets;
  std::printf(
      "Microseconds on one thread, for a map of 48x32x128 with its input and output, and how\n"
      "many times as fast as plain. Convolutions are 3x3.\n%-12s",
      "");
  for (const InstructionSet& set : instruction_sets()) {
    if (set.kernels) std::printf("%18s", sets.emplace_back(set).name);
  }
  Pool one(1);
  for (size_t op = 0; op < operator_count(); ++op) {
    const Case sample = make_case(choices, rules_of(op).name, true);
    std::printf("\n%-12s", rules_of(op).name);
    double plain = 0;
    for (const InstructionSet& set : sets) {
      Runner runner(one, set);
      const double time = time_of(sample, runner);
      plain = plain != 0 ? plain : time;
      std::printf("%10.1f %6.1fx", time, plain / time);
    }
  }
  std::puts("");
}
