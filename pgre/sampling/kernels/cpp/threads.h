// Sharing numbered tasks between the calling thread and a pool that it does not own.
#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>

namespace pgre {

struct Pool {
  int64_t threads;
  std::function<void(std::function<void()>)> schedule;
};

// Tasks go to whoever asks next. It outlives the call, so a helper that starts late finds no task
// left and touches nothing else.
class TaskQueue {
 public:
  TaskQueue(int64_t count, std::function<void(int64_t)> task)
      : count_(count), unfinished_(count), task_(std::move(task)) {}

  void work() {
    for (int64_t index; (index = next_++) < count_;) {
      try {
        task_(index);
      } catch (...) {
        std::lock_guard lock(mutex_);
        failure_ = std::current_exception();
      }
      if (--unfinished_ == 0) {
        std::lock_guard lock(mutex_);
        finished_.notify_one();
      }
    }
  }

  void wait() {
    // The last task is usually microseconds from its end, which is less than a sleep costs.
    constexpr int kSpins = 30'000;
    for (int spin = 0; spin < kSpins && unfinished_ > 0; ++spin) {}
    std::unique_lock lock(mutex_);
    finished_.wait(lock, [this] { return unfinished_ == 0; });
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  const int64_t count_;
  std::atomic<int64_t> next_{0}, unfinished_;
  std::function<void(int64_t)> task_;
  std::exception_ptr failure_;
  std::mutex mutex_;
  std::condition_variable finished_;
};

// Runs task(0) ... task(count - 1), which take very roughly `cycles` in all. The caller works too
// and waits only for tasks already running, so a busy pool or a nested call cannot deadlock.
template <class Task>
void parallel_for(const Pool& pool, int64_t count, int64_t cycles, const Task& task) {
  constexpr int64_t kCyclesWorthAThread = 100'000;
  const int64_t threads = std::min({pool.threads, count, cycles / kCyclesWorthAThread});
  if (threads <= 1) {
    for (int64_t index = 0; index < count; ++index) task(index);
    return;
  }
  const auto queue = std::make_shared<TaskQueue>(count, std::cref(task));
  for (int64_t helper = 1; helper < threads; ++helper) pool.schedule([queue] { queue->work(); });
  queue->work();
  queue->wait();
}

}  // namespace pgre
