#include "rows/pool.hpp"

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#ifdef _WIN32
#include <process.h>
#else
#include <unistd.h>
#endif

namespace nic::rows {
namespace {

// Waking a thread costs as much as a small graph, so one stays awake while a stage is decoded.
constexpr std::chrono::microseconds kStayAwake{500};

template <typename Condition>
void spin_until(Condition condition) {
  const auto end = std::chrono::steady_clock::now() + kStayAwake;
  while (!condition() && std::chrono::steady_clock::now() < end) std::this_thread::yield();
}

}  // namespace

struct Pool::Shared {
  const int process = getpid();
  std::mutex busy, mutex;
  std::condition_variable posted, finished;
  std::vector<std::thread> workers;
  const std::function<void(int)>* task = nullptr;
  std::atomic<int> unclaimed{0}, unfinished{0};  // Changed only under `mutex`.
  std::atomic<bool> closing{false};
  std::exception_ptr error;

  void drain(std::unique_lock<std::mutex>& lock) {
    while (unclaimed > 0) {
      const int index = --unclaimed;
      std::exception_ptr thrown;
      lock.unlock();
      try {
        (*task)(index);
      } catch (...) {
        thrown = std::current_exception();
      }
      lock.lock();
      if (thrown) error = thrown;
      if (--unfinished == 0) finished.notify_one();
    }
  }

  void serve() {
    const auto called = [this] { return unclaimed > 0 || closing; };
    while (!closing) {
      spin_until(called);
      std::unique_lock lock(mutex);
      posted.wait(lock, called);
      drain(lock);
    }
  }
};

Pool::Pool(int threads) : threads_(threads), shared_(std::make_unique<Shared>()) {}

Pool::~Pool() {
  if (shared_->process != getpid()) {
    static_cast<void>(shared_.release());  // A forked child has no workers to join.
    return;
  }
  {
    const std::lock_guard lock(shared_->mutex);
    shared_->closing = true;
  }
  shared_->posted.notify_all();
  for (std::thread& worker : shared_->workers) worker.join();
}

void Pool::run(int count, const std::function<void(int)>& task) {
  Shared& s = *shared_;
  std::unique_lock turn(s.busy, std::defer_lock);
  if (count == 1 || s.process != getpid() || !turn.try_lock()) {
    for (int index = 0; index < count; ++index) task(index);
    return;
  }
  try {
    while (static_cast<int>(s.workers.size()) < count - 1)
      s.workers.emplace_back(&Shared::serve, &s);
  } catch (const std::system_error&) {
    // Those that the system did allow, and the caller, do all the work.
  }
  std::unique_lock lock(s.mutex);
  s.task = &task;
  s.unclaimed = s.unfinished = count;
  s.posted.notify_all();
  s.drain(lock);
  lock.unlock();
  const auto done = [&s] { return s.unfinished == 0; };
  spin_until(done);
  lock.lock();
  s.finished.wait(lock, done);
  if (s.error) std::rethrow_exception(std::exchange(s.error, nullptr));
}

}  // namespace nic::rows
