#include "rows/run.hpp"

#include <atomic>
#include <thread>

#if defined(__x86_64__) || defined(_M_X64)
#include <xmmintrin.h>
#define NIC_X86
#endif

namespace nic::rows {
namespace {

constexpr size_t kKeptPlans = 96;  // A tiled picture has up to nine sizes of each program.

// What lies past a row's end is often a denormal, and some processors are slow on those.
struct FlushDenormals {
#ifdef NIC_X86
  FlushDenormals() { _mm_setcsr(before | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(before); }

  const unsigned before = _mm_getcsr();
#endif
};

// One thread's means to take a plan's steps.
class Worker {
 public:
  Worker(const Call& call, const Plan& plan, const Kernel* kernels, float* memory)
      : call_(call), plan_(plan), kernels_(kernels) {
    layouts_.reserve(call.nodes.size());
    for (size_t index = 0; index < call.nodes.size(); ++index) {
      const Node& node = call.nodes[index];
      const Shape& shape = call.shapes[index];
      Row row{memory, shape.channels, shape.width, shape.pitch(), shape.is_point()};
      if (call.is_view(index)) {
        const Row& whole = layouts_[node.inputs[0]];
        row.data = whole.channel(node.argument) + node.across.first;
        row.pitch = whole.pitch;
      }
      layouts_.push_back(row);
    }
    in_.reserve(plan.most_sources);  // So that a step, which others may wait for, cannot throw.
  }

  void take(const Step& step) {
    const Node& node = call_.nodes[step.node];
    in_.clear();
    for (size_t i = 0; i < step.sources; ++i) {
      const Source& source = plan_.sources[step.first_source + i];
      in_.emplace_back(layouts_[source.node]).data += plan_.steps[source.step].offset;
    }
    const Array* array = node.is_output()            ? call_.outputs.data() + node.argument
                         : node.role == Role::kInput ? call_.inputs.data() + node.argument
                                                     : nullptr;
    if (array) look_ahead(*array, step.row + (plan_.upward ? -1 : 1));
    Task task{node,  in_.data(), static_cast<int>(step.sources), layouts_[step.node], step.row,
              array, ahead_};
    task.out.data += step.offset;
    kernels_[node.op](task);
  }

 private:
  void look_ahead(const Array& array, int row) {
    if (!array.data || array.type == Type::kPixels || row < 0 || row == array.shape.height) return;
    ahead_.want(array.line<float>(0, row), 4 * static_cast<size_t>(array.shape.width),
                static_cast<size_t>(array.shape.channels), 4 * array.channel_step);
  }

  [[maybe_unused]] const FlushDenormals flushing_{};
  const Call& call_;
  const Plan& plan_;
  const Kernel* kernels_;
  std::vector<Row> layouts_;  // Each node's row, if it lay at the start of the memory.
  std::vector<Row> in_;
  Lookahead ahead_;
};

float* room_for(const Plan& plan, Buffer& buffer) {
  return buffer.floats(plan.scratch + 4 * kWidest);
}

}  // namespace

void Runner::run(const std::shared_ptr<const Program>& program, const std::vector<Array>& inputs,
                 const std::vector<Array>& outputs) {
  const Call call(*program, inputs, outputs);
  if (call.slices == 0) return;
  const int threads = call.threads_for(pool_.threads());
  Plans& plans = plans_for(program, call, threads);
  scratch_.resize(std::max(scratch_.size(), static_cast<size_t>(threads)));
  if (plans.by_layers) return in_layers(call, *plans.by_layers, threads);
  in_bands(call, plans.for_threads);
}

// Threads work in pairs on a band of the outputs: one from its top and one from its bottom, until
// they meet. So neither waits for the other, and they repeat only the rows around that place.
void Runner::in_bands(const Call& call, std::vector<Plan>& plans) {
  const int threads = static_cast<int>(plans.size());
  const auto band = [&](int thread) {
    const int first = call.slices * (thread / 2 * 2) / threads;
    return Span{first, call.slices * std::min(thread / 2 * 2 + 2, threads) / threads - first};
  };
  std::vector<std::atomic<int>> unclaimed(static_cast<size_t>(threads + 1) / 2);
  for (int thread = 0; thread < threads; thread += 2)
    unclaimed.data()[thread / 2] = band(thread).count;
  pool_.run(threads, [&](int thread) {
    Plan& plan = plans.data()[thread];
    if (plan.ends.empty()) plan = Plan(call, band(thread), thread % 2 == 1);
    Worker worker(call, plan, kernels_, room_for(plan, scratch_.data()[thread]));
    std::atomic<int>& left = unclaimed.data()[thread / 2];
    for (size_t slice = 0, next = 0; left.fetch_sub(1, std::memory_order_relaxed) > 0; ++slice) {
      for (; next < plan.ends[slice]; ++next) worker.take(plan.steps[next]);
    }
  });
}

// A thread waits only for steps that others have begun, so any number of them will finish.
void Runner::in_layers(const Call& call, const Plan& plan, int threads) {
  float* const memory = room_for(plan, scratch_[0]);
  std::atomic<size_t> claimed{0}, done{0};
  pool_.run(threads, [&](int) {
    Worker worker(call, plan, kernels_, memory);
    for (size_t next; (next = claimed++) < plan.steps.size(); ++done) {
      const Step& step = plan.steps[next];
      while (step.node > 0 && done < plan.ends[step.node - 1]) std::this_thread::yield();
      worker.take(step);
    }
  });
}

Runner::Plans& Runner::plans_for(const std::shared_ptr<const Program>& program, const Call& call,
                                 int threads) {
  std::vector<int> key{threads};
  for (size_t i = 0; i < call.nodes.size(); ++i) {
    if (call.nodes[i].role == Role::kInput)
      key.insert(key.end(), {call.shapes[i].height, call.shapes[i].width});
    if (call.nodes[i].is_output())
      key.insert(key.end(), {call.wanted[i].first, call.wanted[i].count});
  }
  const auto known = std::find_if(plans_.begin(), plans_.end(), [&](const Plans& plans) {
    return plans.key == key && plans.program.lock() == program;
  });
  if (known != plans_.end()) {
    plans_.splice(plans_.begin(), plans_, known);
  } else {
    if (plans_.size() == kKeptPlans) plans_.pop_back();
    Plans plans{program, std::move(key), {}, {}};
    if (threads > 1 && call.suits_layers(threads)) plans.by_layers = Plan::by_layers(call);
    if (!plans.by_layers) plans.for_threads.resize(static_cast<size_t>(threads));
    plans_.push_front(std::move(plans));
  }
  return plans_.front();
}

size_t Runner::bytes() const {
  size_t total = 0;
  for (const Buffer& buffer : scratch_) total += buffer.bytes();
  for (const Plans& plans : plans_) {
    size_t steps = plans.by_layers ? plans.by_layers->steps.size() : 0;
    for (const Plan& plan : plans.for_threads) steps += plan.steps.size();
    total += steps * (sizeof(Step) + 2 * sizeof(Source));
  }
  return total;
}

void Runner::release() {
  scratch_.clear();
  plans_.clear();
}

}  // namespace nic::rows
