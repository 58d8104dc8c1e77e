// Memory that is kept from call to call, as faulting in fresh pages would be a tenth of a decode.
#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <new>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace nic {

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
  size_t bytes() const { return size_ * sizeof(float); }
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

}  // namespace nic
