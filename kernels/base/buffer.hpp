// Memory that is kept from call to call, as faulting in fresh pages would be a tenth of a decode.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <memory>
#include <new>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif
#ifdef __GLIBC__
#include <malloc.h>
#endif

namespace nic {

// glibc keeps what was freed within its heaps, of which each thread has one.
inline void return_freed_memory() {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
}

class Buffer {
 public:
  // At the start of a cache line. What it held is lost if it has to grow.
  float* floats(size_t count) {
    if (count > size_ || !block_) {
      release();
      block_.reset(std::calloc(count + 2 * kLine, sizeof(float)));
      if (!block_) throw std::bad_alloc();
      size_ = count;
      ask_for_huge_pages();
    }
    void* start = block_.get();
    size_t room = (size_ + 2 * kLine) * sizeof(float);
    return static_cast<float*>(std::align(kLine * sizeof(float), sizeof(float), start, room));
  }
  size_t bytes() const { return block_ ? size_ * sizeof(float) : 0; }
  void release() {
    block_.reset();
    size_ = 0;
  }

 private:
  // They fault in sooner. It is only advice, so a refusal is no fault.
  void ask_for_huge_pages() {
#ifdef MADV_HUGEPAGE
    constexpr size_t huge = size_t{2} << 20;
    void* start = block_.get();
    size_t room = bytes();
    if (std::align(huge, huge, start, room)) madvise(start, room / huge * huge, MADV_HUGEPAGE);
#endif
  }

  struct Free {
    void operator()(void* block) const { std::free(block); }
  };
  static constexpr size_t kLine = 16;
  std::unique_ptr<void, Free> block_;
  size_t size_ = 0;
};

// Buffers that are not in use.
class Heap {
 public:
  // The smallest that is large enough. Failing that the largest, which will grow.
  Buffer take(size_t floats) {
    const size_t wanted = floats * sizeof(float);
    auto best = std::partition_point(idle_.begin(), idle_.end(),
                                     [&](const Buffer& buffer) { return buffer.bytes() < wanted; });
    const bool is_wasted = best != idle_.end() && best->bytes() / kMostWaste > wanted + kSmall;
    if (best == idle_.end() || is_wasted) {
      if (best == idle_.begin()) return {};
      --best;
    }
    Buffer taken = std::move(*best);
    idle_.erase(best);
    return taken;
  }
  void give(Buffer buffer) noexcept {
    const size_t size = buffer.bytes();
    if (size == 0) return;
    const auto smaller = [&](const Buffer& other) { return other.bytes() < size; };
    try {
      idle_.insert(std::partition_point(idle_.begin(), idle_.end(), smaller), std::move(buffer));
    } catch (const std::bad_alloc&) {
      // It is freed, and not kept.
    }
  }
  size_t bytes() const {
    size_t total = 0;
    for (const Buffer& buffer : idle_) total += buffer.bytes();
    return total;
  }

 private:
  static constexpr size_t kMostWaste = 2, kSmall = 4096;
  std::vector<Buffer> idle_;  // By size.
};

}  // namespace nic
