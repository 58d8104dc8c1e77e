#include "tools/random_programs.hpp"

using namespace nic::rows;

namespace {

int32_t bits_of(float value) {
  int32_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

class Maker {
 public:
  Maker(Choices& choices, bool typical_) : typical(typical_), choices_(choices) {
    made.words = {1, 0};
  }

  // A setting. A typical case takes the usual one, or else the lowest.
  int pick(int low, int high, int usual = INT32_MIN) {
    return typical ? std::max(low, usual) : choices_.pick(low, high);
  }

  // Returns the node's place. Random floats follow its settings.
  int node(std::string_view name, int channels, const std::vector<int>& inputs,
           const std::vector<int>& settings = {}, int floats = 0, float size = 1) {
    size_t op = 0;
    while (rules_of(op).name != name) ++op;
    std::vector<int32_t>& words = made.words;
    words.insert(words.end(), {static_cast<int>(op), channels, static_cast<int>(inputs.size())});
    for (const auto* numbers : {&inputs, &settings})
      words.insert(words.end(), numbers->begin(), numbers->end());
    for (int i = 0; i < floats; ++i)
      words.push_back(bits_of(size * static_cast<float>(choices_.pick(-999, 999)) / 999));
    return words[1]++;
  }

  // Some have long runs of zeros, which a convolution skips.
  int input(Shape shape, bool of_ints = false, float size = 4) {
    std::vector<int32_t>& values = made.inputs.emplace_back();
    const int run = pick(0, 1) ? pick(1, 200) : INT32_MAX;
    for (int i = 0; i < shape.channels * shape.height * shape.width; ++i) {
      const int whole = i / run % 2 ? 0 : choices_.pick(-1000, 1000);
      values.push_back(of_ints ? whole : bits_of(size * static_cast<float>(whole) / 1000));
    }
    made.shapes.push_back(shape);
    if (of_ints) made.type = Type::kInt;
    return node("Input", shape.channels, {}, {static_cast<int>(made.inputs.size()) - 1, of_ints});
  }

  // Half of them are cropped from a larger input, so that their rows are views.
  int map(Shape shape, float size = 4) {
    if (pick(0, 1, 1)) return input(shape, false, size);
    const int first = pick(0, 2), top = pick(0, 2), left = pick(0, 40);
    const int whole =
        input({first + shape.channels, top + shape.height, left + shape.width}, false, size);
    return node("Window", shape.channels, {whole},
                {first, 0, top, -top, 1, kMaxSide, left, -left, 1, kMaxSide});
  }

  // A smaller map, padded to that shape with zeros or with its edge.
  int padded(Shape shape) {
    const int first = pick(0, 2), rows = pick(0, shape.height - 1),
              columns = pick(0, std::min(shape.width - 1, 40));
    const int inner = map({first + shape.channels, shape.height - rows, shape.width - columns});
    return node("Window", shape.channels, {inner},
                {first, pick(0, 1), -pick(0, rows), rows, 1, kMaxSide, -pick(0, columns), columns,
                 1, kMaxSide});
  }

  Case made;
  const bool typical;

 private:
  Choices& choices_;
};

// Adds the operator's node after its inputs, and returns its channels.
int add_operator(Maker& m, std::string_view op) {
  const int c = m.pick(1, 13, 48), h = m.pick(1, 12, 32), w = m.pick(1, 70, 128),
            rows = m.pick(1, 3, op == "Shuffle" ? 1 : 3),
            size = m.pick(1, 7, op == "Attention" ? 16 : 3);
  const std::vector<int> bounds{bits_of(m.pick(0, 1) ? -1.5f : -INFINITY),
                                bits_of(m.pick(0, 1) ? 2 : INFINITY)};
  const auto add = [&](int channels, const std::vector<int>& inputs,
                       const std::vector<int>& settings = {}, int floats = 0, float spread = 1) {
    m.node(op, channels, inputs, settings, floats, spread);
    return channels;
  };
  if (op == "Input" && m.pick(0, 2) == 2) {
    m.input({3, h, w});
    m.made.words.back() = static_cast<int>(m.made.type = Type::kPixels);
    return 3;
  }
  if (op == "Input" || op == "Output") return m.input({c, h, w}, m.pick(0, 1)), c;
  if (op == "Pixels") {
    const int top = m.made.top = m.pick(0, h - 1), left = m.made.left = m.pick(0, w - 1),
              channels = m.pick(1, 4, 3);
    m.made.canvas = {
        nullptr,  static_cast<size_t>(channels * w), m.pick(1, w - left, w), m.pick(1, h - top, h),
        channels, channels < 3 || m.pick(0, 1) == 1};
    return m.map({3, h, w}, 500), 3;
  }
  if (op == "Constant") return add(c, {}, {}, c);
  if (op == "Window") {
    const int x = m.map({c + 2, h, w});
    return add(
        c, {x},
        {m.pick(0, 2), m.pick(0, 1), m.pick(-4, 4), m.pick(0, 5), m.pick(1, 2), m.pick(1, 20, h),
         m.pick(-64, 64, -3) / size, m.pick(0, 64) / size, m.pick(1, 2), m.pick(1, 200, w)});
  }
  if (op == "Concat") {
    const int interleave = m.pick(0, 1), other = interleave ? c : size;
    return add(c + other, {m.map({c, h, w}), m.map({other, h, w})}, {interleave});
  }
  if (op == "Pick") {
    std::vector<int> picked(static_cast<size_t>(m.typical ? c : size));
    for (int& channel : picked) channel = m.pick(0, c - 1);
    return add(static_cast<int>(picked.size()), {m.map({c, h, w})}, picked);
  }
  if (op == "Shuffle") {
    const int out = m.typical ? c / 4 : 2;
    return add(out, {m.map({out << 2 * rows, h, w})}, {1 << rows});
  }
  if (op == "Unshuffle") return add(4 * c, {m.map({c, h + 1, w + 1})});
  if (op == "Depthwise") {
    const int columns = m.pick(0, 1) ? rows : size;
    return add(c, {m.map({c, h + rows - 1, w + columns - 1})}, {rows, columns},
               c * (rows * columns + 1));
  }
  if (op == "Conv" || op == "Narrow" || op == "NarrowConv") {
    const int into = 2 * m.pick(1, m.pick(0, 5) ? 8 : 80, c / 2), out = m.pick(0, 1) ? 6 * rows : c;
    // Two or three columns with half of int16's range share products between positions. An
    // upsampling has one position more than fills its registers.
    const bool up = m.pick(0, 2, 1) == 0;
    const int columns = up ? m.pick(2, 3) : size,
              width = up ? round_up(3 * w, kWidest) + m.pick(0, 1) : w;
    const int peak = up ? INT16_MAX / 2 : m.pick(255, INT16_MAX, 16383);
    const Shape taken{into, h + rows - 1, width + columns - 1};
    std::vector<int> inputs{m.pick(0, 1) ? m.padded(taken) : m.map(taken)};
    if (op != "Conv") inputs[0] = m.node("Narrow", into / 2 + 1, inputs, {peak});
    if (m.pick(0, 1)) inputs.push_back(m.map({out, h, width}));
    m.node(op == "Conv" ? op : "NarrowConv", out, inputs, {rows, columns, bounds[0], bounds[1]},
           out * (into * rows * columns + 1), 0.3f);
    return out;
  }
  if (op == "ByteConv") {
    const int into = m.pick(1, m.pick(0, 5) ? 20 : 512, c);
    std::vector<int> inputs{m.map({into, h, w}, 150)}, settings{m.pick(0, 1), bounds[0], bounds[1]};
    if (m.pick(0, 1)) inputs.push_back(m.map({c, h, w}));
    for (int out = 0; out < c; ++out) {
      const int power = -m.pick(0, 16, 6);
      for (int i = 0; i < into; ++i)
        settings.push_back(bits_of(std::ldexp(static_cast<float>(m.pick(-63, 63, i)), power)));
    }
    return add(c, inputs, settings, c);
  }
  if (op == "Gate") {
    return add(c, {m.map({c, h, w}), m.map({m.pick(1, c, c / 2), h, w})},
               {bounds[0], bounds[1], bits_of(0.4f)});
  }
  if (op == "Add" || op == "Multiply" || op == "Divide") {
    const Shape others[] = {{c, h, w}, {1, h, w}, {c, 1, 1}, {1, 1, 1}};
    const int whole = m.map({c, h, w}), other = m.map(others[m.pick(0, 3)]);
    return add(c, m.pick(0, 1) ? std::vector{whole, other} : std::vector{other, whole});
  }
  if (op == "Clip") return add(c, {m.map({c, h, w})}, bounds);
  if (op == "Leaky") return add(c, {m.map({c, h, w})}, {}, 1);
  if (op == "Normalise") return add(c, {m.map({c, h, w})}, {bits_of(0.01f)}, 2 * c);
  if (op == "Attention") {
    const int x = m.map({3 * rows * size, 8 * m.pick(1, 2, h / 8), 8 * m.pick(1, 4, w / 8)}, 2);
    return add(rows * size, {x}, {rows, m.pick(0, 1)}, rows * 15 * 15);
  }
  return add(c, {m.map({c, h, w}, m.pick(0, 1) ? 4 : 50)});  // An operator on single values.
}

}  // namespace

Case make_case(Choices& choices, std::string_view op, bool typical) {
  Maker maker(choices, typical);
  const int channels = add_operator(maker, op);
  Case& made = maker.made;
  maker.node(made.canvas.width != 0 ? "Pixels" : "Output", channels, {made.words[1] - 1}, {0});
  made.program = std::make_shared<Program>(
      nic::Bytes{reinterpret_cast<const uint8_t*>(made.words.data()), 4 * made.words.size()});
  return made;
}

std::vector<float> Case::run(Runner& runner, const Repeat& repeat) const {
  std::vector<Array> arrays;
  for (size_t i = 0; i < inputs.size(); ++i) {
    arrays.push_back(Array::dense(const_cast<int32_t*>(inputs[i].data()), type, shapes[i]));
  }
  const Shape shape = shapes_of(*program, arrays).back();
  if (canvas.width == 0) {
    std::vector<float> values(static_cast<size_t>(shape.channels * shape.height * shape.width));
    repeat(
        [&] { runner.run(program, arrays, {Array::dense(values.data(), Type::kFloat, shape)}); });
    return values;
  }
  nic::require(top + canvas.height <= shape.height && left + canvas.width <= shape.width,
               "the canvas does not fit");
  std::vector<uint8_t> pixels(canvas.stride * static_cast<size_t>(canvas.height), 77);
  nic::Canvas own = canvas;
  own.data = pixels.data();
  repeat([&] { runner.run(program, arrays, {Array::pixels(shape, own, top, left)}); });
  return {pixels.begin(), pixels.end()};
}
