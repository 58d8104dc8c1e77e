// What a decode works with, and keeps warm for the next. It serves one caller at a time.
#pragma once

#include <chrono>

#include "rows/run.hpp"

namespace nic {

// Which part of the work: a stage's number for its prior, or one of these.
enum : int { kEntropyStep = -1, kLatentStep = -2, kSynthesisStep = -3 };
using Timeline = std::vector<std::pair<int, double>>;  // In seconds.

struct Context {
  Context(rows::Pool& pool, rows::InstructionSet set, int coder_bits_)
      : runner(pool, set), coder_bits(coder_bits_) {}

  template <typename Work>
  void timed(int step, Work work) {
    if (!timeline) return work();
    const auto start = std::chrono::steady_clock::now();
    work();
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    timeline->emplace_back(step, taken.count());
  }
  // A picture of a few megapixels leaves its memory for the next. A larger one gives it back.
  void trim() {
    if (runner.bytes() + tensors.bytes() + window.bytes() <= size_t{48} << 20) return;
    runner.release();
    tensors.release();
    window.release();
  }

  rows::Runner runner;
  Buffer tensors, window;
  int coder_bits;
  Timeline* timeline = nullptr;
};

}  // namespace nic
