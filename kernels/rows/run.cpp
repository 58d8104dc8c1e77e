#include "run.hpp"

#include "operators.hpp"

namespace nic::rows {

#ifdef NIC_ROWS_SUPPORTED

namespace {

// What lies past a row's end is often a denormal, and some processors are slow on those.
class FlushDenormals {
 public:
  FlushDenormals() { _mm_setcsr(before_ | 0x8040); }
  ~FlushDenormals() { _mm_setcsr(before_); }

 private:
  const unsigned before_ = _mm_getcsr();
};

// The thread's own, kept from call to call, and aligned to a cache line.
float* scratch(size_t size) {
  struct alignas(64) Line {
    float values[16];
  };
  thread_local std::vector<Line> lines;
  if (lines.size() < size / 16 + 2) lines.assign(size / 16 + 2, Line{});
  return reinterpret_cast<float*>(lines.data());
}

void compute(const Call& call, const Step& step, const Rows& in, const Row& out, bool avx512) {
  const Node& node = call.nodes[step.node];
  const auto argument = static_cast<size_t>(node.argument);
  switch (node.op) {
    case Op::kInput: return read(call.inputs[argument], step.row, out);
    case Op::kOutput: return write(in[0], call.outputs[argument], step.row);
    case Op::kPixels: return write_pixels(in[0], call.outputs[argument], step.row);
    case Op::kConstant:
      for (int c = 0; c < out.channels; ++c) *out.channel(c) = node.weights.data()[c];
      return;
    case Op::kWindow: return window(node, in, out);
    case Op::kConcat: return concat(node, in, out);
    case Op::kShuffle: return shuffle(node, in[0], step.row, out);
    case Op::kUnshuffle: return unshuffle(in, out);
    case Op::kConv:
    case Op::kNarrowConv: return avx512 ? conv_avx512(node, in, out) : conv(node, in, out);
    case Op::kDepthwise: return depthwise(node, in, out);
    case Op::kNarrow: return narrow(node, in[0], out);
    case Op::kNormalise: return normalise(node, in[0], out);
    case Op::kAttention: return attention(node, in, step.row, out);
    default: return arithmetic(node, in, out);
  }
}

void follow(const Call& call, const Plan& plan, bool avx512) {
  const FlushDenormals flushing;
  float* const memory = scratch(plan.scratch);
  const auto result = [&](const Step& step) {
    const Shape& shape = call.shapes[step.node];
    return Row{memory + step.offset, shape.channels, shape.width, shape.pitch(), shape.is_point()};
  };
  Rows in;
  for (const Step& step : plan.steps) {
    in.clear();
    for (size_t i = 0; i < step.sources; ++i) {
      in.push_back(result(plan.steps[plan.sources[step.first_source + i]]));
    }
    compute(call, step, in, result(step), avx512);
  }
}

bool has_avx512() {
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vnni");
}

}  // namespace

bool supported() { return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"); }

#else

static void follow(const Call&, const Plan&, bool) {}
static bool has_avx512() { return false; }
bool supported() { return false; }

#endif

Runner::Runner(Program program, bool avx512)
    : program_(std::move(program)), avx512_(avx512 && has_avx512()) {}

void Runner::run(std::vector<Array> inputs, std::vector<Array> outputs, Pool& pool) {
  require(supported(), "this processor lacks AVX2");
  const Call call(program_, std::move(inputs), std::move(outputs));
  const int count = call.bands(pool.threads());
  const auto bands = static_cast<size_t>(count);
  std::unique_lock lock(mutex_);
  const auto last = last_;
  lock.unlock();
  if (last && last->bands.size() == bands && last->shapes == call.shapes) {
    pool.run(count, [&](int band) { follow(call, last->bands.data()[band], avx512_); });
    return;
  }
  const auto fresh = std::make_shared<Plans>(Plans{call.shapes, std::vector<Plan>(bands)});
  pool.run(count, [&](int band) {
    follow(call, fresh->bands.data()[band] = Plan(call, band, count), avx512_);
  });
  lock.lock();
  last_ = fresh;
}

}  // namespace nic::rows
