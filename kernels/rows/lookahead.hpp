// The rows of the caller's arrays that a thread will soon copy. They are seldom in its cache, so
// the convolutions before the copy each ask for a few lines, which arrive while they multiply.
#pragma once

#include <cstddef>

namespace nic::rows {

class Lookahead {
 public:
  // So many runs of bytes, `step` apart. The oldest wish gives way if there are too many.
  void want(const void* first, size_t bytes, size_t runs, size_t step) {
    if (step == bytes) bytes *= runs, runs = 1;
    if (end_ - begin_ == kMost) ++begin_, done_ = 0;
    wishes_[end_++ % kMost] = {static_cast<const char*>(first), bytes, runs, step};
  }

  void fetch_some() {
    if (begin_ == end_) return;
    Wish& wish = wishes_[begin_ % kMost];
    const size_t until = done_ + kAtOnce < wish.bytes ? done_ + kAtOnce : wish.bytes;
    for (; done_ < until; done_ += kLine) __builtin_prefetch(wish.run + done_);
    if (done_ < wish.bytes) return;
    done_ = 0;
    if (--wish.runs == 0) return static_cast<void>(++begin_);
    wish.run += wish.step;
  }

 private:
  static constexpr size_t kMost = 16, kLine = 64, kAtOnce = 36 * kLine;

  struct Wish {
    const char* run;
    size_t bytes, runs, step;
  };

  Wish wishes_[kMost];
  size_t begin_ = 0, end_ = 0;
  size_t done_ = 0;  // Bytes of the first wish's run.
};

}  // namespace nic::rows
