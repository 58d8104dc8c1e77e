// Memory that is kept from call to call, as faulting in fresh pages would be a tenth of a decode.
#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <new>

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
  struct Free {
    void operator()(void* block) const { std::free(block); }
  };
  static constexpr size_t kLine = 16;
  std::unique_ptr<void, Free> block_;
  size_t size_ = 0;
};

}  // namespace nic
