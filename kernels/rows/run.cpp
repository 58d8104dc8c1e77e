#include "rows/run.hpp"

#include <atomic>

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

void follow(const Call& call, const Plan& plan, const Kernel* kernels, float* memory,
            std::atomic<int>& unclaimed) {
  [[maybe_unused]] const FlushDenormals flushing{};
  const auto result = [&](const Step& step) {
    const Shape& shape = call.shapes[step.node];
    return Row{memory + step.offset, shape.channels, shape.width, shape.pitch(), shape.is_point()};
  };
  std::vector<Row> in;
  for (size_t slice = 0, next = 0; unclaimed.fetch_sub(1, std::memory_order_relaxed) > 0; ++slice) {
    for (; next < plan.ends[slice]; ++next) {
      const Step& step = plan.steps[next];
      const Node& node = call.nodes[step.node];
      in.clear();
      for (size_t i = 0; i < step.sources; ++i) {
        in.push_back(result(plan.steps[plan.sources[step.first_source + i]]));
      }
      const Array* array = node.is_output()            ? call.outputs.data() + node.argument
                           : node.role == Role::kInput ? call.inputs.data() + node.argument
                                                       : nullptr;
      kernels[node.op](
          {node, in.data(), static_cast<int>(in.size()), result(step), step.row, array});
    }
  }
}

}  // namespace

// Threads work in pairs on a band of the outputs: one from its top and one from its bottom, until
// they meet. So neither waits for the other, and they repeat only the rows around that place.
void Runner::run(const std::shared_ptr<const Program>& program, const std::vector<Array>& inputs,
                 const std::vector<Array>& outputs) {
  const Call call(*program, inputs, outputs);
  if (call.slices == 0) return;
  const int threads = call.threads_for(pool_.threads());
  const auto band = [&](int thread) {
    const int first = call.slices * (thread / 2 * 2) / threads;
    return Span{first, call.slices * std::min(thread / 2 * 2 + 2, threads) / threads - first};
  };
  Plans& plans = plans_for(program, call, threads);
  scratch_.resize(std::max(scratch_.size(), plans.for_threads.size()));
  std::vector<std::atomic<int>> unclaimed(static_cast<size_t>(threads + 1) / 2);
  for (int thread = 0; thread < threads; thread += 2)
    unclaimed.data()[thread / 2] = band(thread).count;
  pool_.run(threads, [&](int thread) {
    Plan& plan = plans.for_threads.data()[thread];
    if (plan.ends.empty()) plan = Plan(call, band(thread), thread % 2 == 1);
    float* const memory = scratch_.data()[thread].floats(plan.scratch + 4 * kWidest);
    follow(call, plan, kernels_, memory, unclaimed.data()[thread / 2]);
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
    plans_.push_front({program, std::move(key), std::vector<Plan>(static_cast<size_t>(threads))});
  }
  return plans_.front();
}

size_t Runner::bytes() const {
  size_t total = 0;
  for (const Buffer& buffer : scratch_) total += buffer.bytes();
  for (const Plans& plans : plans_) {
    for (const Plan& plan : plans.for_threads) total += plan.steps.size() * (sizeof(Step) + 8);
  }
  return total;
}

void Runner::release() {
  scratch_.clear();
  plans_.clear();
}

}  // namespace nic::rows
