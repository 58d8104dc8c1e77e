// The operators on single values.
#include "operators.hpp"

#ifdef NIC_ROWS_SUPPORTED

#include "functions.hpp"

namespace nic::rows {
namespace {

template <Op op>
NIC_FMA void unary(const Node& node, const Row& in, const Row& out) {
  const __m256 low = all(node.low), high = all(node.high), slope = all(node.constant);
  for (int c = 0; c < out.channels; ++c) {
    const float* from = in.channel(c);
    float* const to = out.channel(c);
    for (int x = 0, width = out.width; x < width; x += kLanes) {
      __m256 value = load(from + x);
      if constexpr (op == Op::kAbs) value = magnitude(value);
      if constexpr (op == Op::kLog) value = logarithm(value);
      if constexpr (op == Op::kRound) value = _mm256_round_ps(value, _MM_FROUND_TO_NEAREST_INT);
      if constexpr (op == Op::kClip) value = clip(value, low, high);
      if constexpr (op == Op::kLeaky) value = _mm256_blendv_ps(value, value * slope, value);
      if constexpr (op == Op::kRoot) value = _mm256_sqrt_ps(value);
      if constexpr (op == Op::kSigmoid) value = sigmoid(value);
      if constexpr (op == Op::kGelu) value = gelu(value);
      store(to + x, value);
    }
  }
}

// Either side may be a single point, or a single channel, that stands for all.
template <Op op>
NIC_FMA void binary(const Row a, const Row b, const Row& out) {
  for (int c = 0; c < out.channels; ++c) {
    const float *left = a.channel(a.channels > 1 ? c : 0), *right = b.channel(b.channels > 1 ? c : 0);
    const __m256 first_left = all(*left), first_right = all(*right);
    float* const to = out.channel(c);
    for (int x = 0, width = out.width; x < width; x += kLanes) {
      const __m256 u = a.is_point ? first_left : load(left + x);
      const __m256 v = b.is_point ? first_right : load(right + x);
      store(to + x, op == Op::kAdd ? u + v : op == Op::kMultiply ? u * v : u / v);
    }
  }
}

// Graphs take these only of the few values that follow from lambda.
void one_by_one(Op op, const Row& in, const Row& out) {
  for (int c = 0; c < out.channels; ++c) {
    for (int x = 0; x < out.width; ++x) {
      const float v = in.channel(c)[x];
      out.channel(c)[x] = op == Op::kExp ? std::exp(v) : op == Op::kCos ? std::cos(v) : std::sin(v);
    }
  }
}

}  // namespace

NIC_FMA void arithmetic(const Node& node, const Rows& in, const Row& out) {
  switch (node.op) {
    case Op::kAdd: return binary<Op::kAdd>(in[0], in[1], out);
    case Op::kMultiply: return binary<Op::kMultiply>(in[0], in[1], out);
    case Op::kDivide: return binary<Op::kDivide>(in[0], in[1], out);
    case Op::kAbs: return unary<Op::kAbs>(node, in[0], out);
    case Op::kLog: return unary<Op::kLog>(node, in[0], out);
    case Op::kRound: return unary<Op::kRound>(node, in[0], out);
    case Op::kClip: return unary<Op::kClip>(node, in[0], out);
    case Op::kLeaky: return unary<Op::kLeaky>(node, in[0], out);
    case Op::kRoot: return unary<Op::kRoot>(node, in[0], out);
    case Op::kSigmoid: return unary<Op::kSigmoid>(node, in[0], out);
    case Op::kGelu: return unary<Op::kGelu>(node, in[0], out);
    default: return one_by_one(node.op, in[0], out);
  }
}

}  // namespace nic::rows

#endif
