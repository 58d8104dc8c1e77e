// Runs a kernel's grid on one core of an x86-64. Each thread has a stack of its own, and runs until
// it ends or must wait. Blocks, warps and lanes are taken in shuffled order, so that a missing
// barrier gives a wrong result.
#include <algorithm>
#include <numeric>
#include <random>
#include <vector>

#include "cuda.hpp"

// Saves the registers and the stack pointer, and goes on from another stack.
extern "C" void twin_switch(void** from, void* to);
asm(R"(
  .text
twin_switch:
  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp
  ret
)");

namespace twin {

Index thread, block;
unsigned long blocks_begun;

namespace {

constexpr unsigned kLanes = 32, kMostThreads = 1024, kStackWords = 8192 + 8;
enum State { kEnded, kAtBarrier, kAtProduct };

struct Thread {
  void* stack;
  State state;
  float* sums;
  const unsigned *a, *b;
};

Thread threads[kMostThreads];
void* scheduler;
void (*entry)(unsigned long*);
unsigned long* arguments;
std::minstd_rand dice;

void stop(State state) {
  threads[thread.x].state = state;
  twin_switch(&threads[thread.x].stack, scheduler);
}

void thread_main() {
  for (;;) {
    entry(arguments);
    stop(kEnded);
  }
}

void make_threads() {
  alignas(16) static void* stacks[kMostThreads][kStackWords];
  for (unsigned i = 0; i < kMostThreads; ++i) {
    stacks[i][kStackWords - 2] = reinterpret_cast<void*>(thread_main);
    threads[i].stack = &stacks[i][kStackWords - 8];
  }
}

float half_of(unsigned word, unsigned which) {
  return __builtin_bit_cast(_Float16, static_cast<unsigned short>(word >> 16 * which));
}

// mma.m16n8k16, with the fragments that the PTX manual gives for it.
void multiply(Thread* warp) {
  float a[16][16], b[16][8], sums[16][8] = {};
  for (unsigned lane = 0; lane < kLanes; ++lane) {
    const unsigned group = lane / 4, member = lane % 4;
    for (unsigned i = 0; i < 8; ++i) {
      const unsigned row = i < 2 || (4 <= i && i < 6) ? group : group + 8;
      a[row][2 * member + i % 2 + (i < 4 ? 0 : 8)] = half_of(warp[lane].a[i / 2], i % 2);
    }
    for (unsigned i = 0; i < 4; ++i)
      b[2 * member + i % 2 + (i < 2 ? 0 : 8)][group] = half_of(warp[lane].b[i / 2], i % 2);
  }
  for (int row = 0; row < 16; ++row) {
    for (int k = 0; k < 16; ++k) {
      for (int column = 0; column < 8; ++column) sums[row][column] += a[row][k] * b[k][column];
    }
  }
  for (unsigned lane = 0; lane < kLanes; ++lane) {
    for (unsigned i = 0; i < 4; ++i)
      warp[lane].sums[i] += sums[lane / 4 + (i < 2 ? 0 : 8)][2 * (lane % 4) + i % 2];
  }
}

bool agree(const Thread* first, unsigned count) {
  return std::all_of(first, first + count, [&](auto& t) { return t.state == first->state; });
}

// Until it ends or meets a barrier. False if its lanes part ways at one.
bool run_warp(unsigned warp) {
  for (Thread* const lanes = threads + warp * kLanes;; multiply(lanes)) {
    const auto start = static_cast<unsigned>(dice()), step = static_cast<unsigned>(dice()) | 1;
    for (unsigned i = 0; i < kLanes; ++i) {
      thread = {warp * kLanes + (start + i * step) % kLanes, 0, 0};
      twin_switch(&scheduler, threads[thread.x].stack);
    }
    if (!agree(lanes, kLanes)) return false;
    if (lanes->state != kAtProduct) return true;
  }
}

std::vector<unsigned> shuffled(unsigned count) {
  std::vector<unsigned> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::shuffle(order.begin(), order.end(), dice);
  return order;
}

bool run_block(unsigned count) {
  ++blocks_begun;
  do {
    for (const unsigned warp : shuffled(count / kLanes)) {
      if (!run_warp(warp)) return false;
    }
    if (!agree(threads, count)) return false;
  } while (threads->state != kEnded);
  return true;
}

}  // namespace

void barrier() { stop(kAtBarrier); }

void product(float* sums, const unsigned* a, const unsigned* b) {
  threads[thread.x] = {nullptr, kAtProduct, sums, a, b};
  stop(kAtProduct);
}

// False if some threads wait where others do not, which on a GPU is undefined.
extern "C" bool twin_launch(void (*kernel)(unsigned long*), unsigned long* values, unsigned x,
                            unsigned y, unsigned z, unsigned count) {
  entry = kernel;
  arguments = values;
  if (!threads->stack) make_threads();
  for (const unsigned i : shuffled(x * y * z)) {
    block = {i % x, i / x % y, i / x / y};
    if (run_block(count)) continue;
    make_threads();
    return false;
  }
  return true;
}

}  // namespace twin
