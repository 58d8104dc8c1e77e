// A libFuzzer target. Whatever the bytes, a row program is refused or stays in bounds, and its
// results depend neither on the bands, nor on AVX-512, nor on what an earlier run left in memory.
#include <fuzzer/FuzzedDataProvider.h>

#include <cstdlib>
#include <cstring>
#include <stdexcept>

#include "rows/run.hpp"

namespace {

using namespace nic::rows;
using Words = std::vector<int32_t>;

Program parse(const Words& body, size_t count) {
  Words words{1, static_cast<int32_t>(count)};
  words.insert(words.end(), body.begin(), body.end());
  return Program(reinterpret_cast<const uint8_t*>(words.data()), 4 * words.size());
}

// Mostly valid, as random words would hardly ever fit together.
Words make_node(FuzzedDataProvider& input, const std::vector<Shape>& earlier) {
  const auto pick = [&](int low, int high) { return input.ConsumeIntegralInRange(low, high); };
  const int last = static_cast<int>(earlier.size()) - 1, a = last - pick(0, last), b = pick(0, last);
  const int in = earlier.data()[a].channels, other = earlier.data()[b].channels;
  const int op = pick(3, static_cast<int>(Op::kAttention)), out = pick(1, 16);
  const int size = pick(1, 7), rows = pick(0, 1) ? size : pick(1, 7), heads = pick(1, 2);
  const int floats = [&] {
    switch (static_cast<Op>(op)) {
      case Op::kConstant: return out;
      case Op::kConv: return 2 + out * (in * rows * size + 1);
      case Op::kNarrowConv: return 2 + out * (2 * (in - 1) * rows * size + 1);
      case Op::kDepthwise: return (rows * size + 1) * in;
      case Op::kLeaky: return 1;
      case Op::kNormalise: return 1 + 2 * in;
      case Op::kAttention: return heads * kOffsets * kOffsets;
      case Op::kClip: return 2;
      default: return 0;
    }
  }();
  Words node = [&]() -> Words {
    switch (static_cast<Op>(op)) {
      case Op::kConstant: return {op, out, 0};
      case Op::kWindow:
        return {op, pick(1, in), 1, a, pick(0, 2), pick(0, 1),
                pick(-64, 64) / size / size, pick(-9, 9), pick(1, 2), pick(1, 99),
                pick(-64, 64) / size / size, pick(-9, 64), pick(1, 2), pick(1, 99)};
      case Op::kConcat: return {op, in + other, 2, a, b, pick(0, 1)};
      case Op::kShuffle: return {op, in / size / size, 1, a, size};
      case Op::kUnshuffle: return {op, 4 * in, 1, a};
      case Op::kConv:
      case Op::kNarrowConv:
        return pick(0, 1) ? Words{op, out, 1, a, rows, size} : Words{op, out, 2, a, b, rows, size};
      case Op::kDepthwise: return {op, in, 1, a, rows, size};
      case Op::kAttention: return {op, in / 3, 1, a, heads, pick(0, 1)};
      case Op::kNarrow: return {op, in / 2 + 1, 1, a, pick(1, INT16_MAX)};
      case Op::kAdd:
      case Op::kMultiply:
      case Op::kDivide: return {op, std::max(in, other), 2, a, b};
      default: return {op, in, 1, a};
    }
  }();
  for (int i = 0; i < floats; ++i) {
    const float value = static_cast<float>(i < 2 ? 18 * i - 9 : i * 7 % 11 - 5) / 3;
    std::memcpy(&node.emplace_back(), &value, sizeof value);
  }
  if (pick(0, 15) == 1) node.data()[pick(0, static_cast<int>(node.size()) - 1)] = input.ConsumeIntegral<int32_t>();
  return node;
}

size_t count_of(const Shape& shape) {
  return static_cast<size_t>(shape.channels) * static_cast<size_t>(shape.height * shape.width);
}

void fuzz(FuzzedDataProvider& input) {
  const int unit = input.ConsumeBool() ? kSide : 1;  // Attention takes only whole windows.
  const Shape given{input.ConsumeIntegralInRange(1, 18),
                    round_up(input.ConsumeIntegralInRange(1, 24), unit),
                    round_up(input.ConsumeIntegralInRange(1, 70), unit)};
  std::vector<float> values(count_of(given));
  for (size_t i = 0; i < values.size(); ++i) values[i] = static_cast<float>(i * i % 97) - 30;
  const bool whole = input.ConsumeBool();
  const std::vector<Array> inputs{{values.data(), whole ? Type::kInt : Type::kFloat, given}};

  Words body{static_cast<int>(Op::kInput), given.channels, 0, 0, whole};
  std::vector<Shape> shapes{given};
  for (int left = input.ConsumeIntegralInRange(0, 12); left > 0; --left) {
    Words longer = body;
    for (const int32_t word : make_node(input, shapes)) longer.push_back(word);
    try {
      const Program program = parse(longer, shapes.size() + 1);
      const Shape shape = Call(program, inputs, {}).shapes.back();
      if (count_of(shape) > 100'000) continue;
      shapes.push_back(shape);
      body = longer;
    } catch (const std::invalid_argument&) {
    }
  }

  const Shape shape = shapes.back();
  const bool pixels = shape.channels == 3 && input.ConsumeBool();
  body.insert(body.end(), {static_cast<int>(pixels ? Op::kPixels : Op::kOutput), shape.channels, 1,
                           static_cast<int>(shapes.size()) - 1, 0});
  static Pool pools[] = {Pool(1), Pool(3)};
  std::vector<uint8_t> results[2];
  for (const int way : {0, 1}) {
    results[way].assign(count_of(shape) * (pixels ? 1 : 4), static_cast<uint8_t>(way));
    Runner(parse(body, shapes.size() + 1), way)
        .run(inputs, {{results[way].data(), pixels ? Type::kPixels : Type::kFloat, shape}}, pools[way]);
  }
  if (results[0] != results[1]) std::abort();
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  FuzzedDataProvider input(data, size);
  try {
    if (supported()) fuzz(input);
    Program(data, size);
  } catch (const std::invalid_argument&) {
  }
  return 0;
}
