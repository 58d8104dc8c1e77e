// What a call works with, and keeps warm for the next. It serves one caller at a time.
#pragma once

#include <chrono>
#include <functional>

#include "rows/run.hpp"

namespace nic {

// Which part of the work: a graph's number, or one of these.
enum : int { kEntropyStep = -1, kCopyStep = -2 };

struct Context {
  Context(rows::Pool& pool, rows::InstructionSet set, int coder_bits_)
      : runner(pool, set), coder_bits(coder_bits_) {}

  // Steps within it are not recorded by themselves.
  template <typename Work>
  void timed(int step, Work work) {
    if (!record) return work();
    auto outer = std::exchange(record, nullptr);
    const auto start = std::chrono::steady_clock::now();
    work();
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    (record = std::move(outer))(step, taken.count());
  }
  // A picture of a few megapixels leaves its memory for the next. A larger one gives it back.
  void trim() {
    if (runner.bytes() + heap.bytes() <= size_t{48} << 20) return;
    runner.release();
    heap = {};
    return_freed_memory();
  }

  rows::Runner runner;
  Heap heap;
  int coder_bits;
  std::function<void(int step, double seconds)> record;
  std::function<void()> between_tiles = [] {};  // It may throw, to stop a long call.
};

}  // namespace nic
