// Threads that share the bands of one call.
#pragma once

#include <functional>
#include <memory>

namespace nic::rows {

class Pool {
 public:
  explicit Pool(int threads);  // The caller is one of them. The rest start when first needed.
  ~Pool();

  int threads() const { return threads_; }
  // Calls task(0) to task(count - 1), and throws what one of them threw. A caller that finds the
  // pool busy, or that is a forked child, does them all itself.
  void run(int count, const std::function<void(int)>& task);

 private:
  struct Shared;

  int threads_;
  std::unique_ptr<Shared> shared_;
};

}  // namespace nic::rows
