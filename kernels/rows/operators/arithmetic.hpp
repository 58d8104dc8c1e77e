// The operators on single values. Each says only what it makes of one float, and of one register.

template <typename Self>
struct Unary : Operator {
  static void plain(const Task& t) {
    for (int c = 0; c < t.out.channels; ++c) {
      for (int x = 0; x < t.out.width; ++x) {
        t.out.channel(c)[x] = Self::of(t.in[0].channel(c)[x], t.node);
      }
    }
  }
#ifdef NIC_SIMD
  static void simd(const Task& t) {
    // What follows from lambda is few values, and the C library is more exact.
    if (t.out.is_point) return plain(t);
    const Row in = t.in[0], out = t.out;
    const Floats low = all(t.node.low), high = all(t.node.high), slope = all(t.node.constant);
    for (int c = 0; c < out.channels; ++c) {
      for (int x = 0; x < out.width; x += kWidth) {
        store(out.channel(c) + x, Self::of(load(in.channel(c) + x), low, high, slope));
      }
    }
  }
#endif
};

#ifdef NIC_SIMD
#define NIC_ON_REGISTERS(result)                                                        \
  static Floats of(Floats x, [[maybe_unused]] Floats low, [[maybe_unused]] Floats high, \
                   [[maybe_unused]] Floats slope) {                                     \
    return result;                                                                      \
  }
#else
#define NIC_ON_REGISTERS(result)
#endif

// A NaN passes through.
inline float clipped(float x, const Node& node) {
  const float raised = node.low > x ? node.low : x;
  return node.high < raised ? node.high : raised;
}

inline void read_bounds(Words& words, Node& node) {
  node.low = words.one<float>();
  node.high = words.one<float>();
}

struct Abs : Unary<Abs> {
  static float of(float x, const Node&) { return std::fabs(x); }
  NIC_ON_REGISTERS(magnitude(x))
};

struct Log : Unary<Log> {
  static float of(float x, const Node&) { return std::log(x); }
  NIC_ON_REGISTERS(logarithm(x))
};

struct Exp : Unary<Exp> {
  static float of(float x, const Node&) { return std::exp(x); }
  NIC_ON_REGISTERS(exponential(x))
};

struct Round : Unary<Round> {
  static float of(float x, const Node&) { return std::nearbyint(x); }
  NIC_ON_REGISTERS(nearest(x))
};

struct Clip : Unary<Clip> {
  static bool read(Words& words, Node& node, const Sources& in) {
    read_bounds(words, node);
    return Operator::read(words, node, in);
  }
  static float of(float x, const Node& node) { return clipped(x, node); }
  NIC_ON_REGISTERS(clip(x, low, high))
};

struct Leaky : Unary<Leaky> {
  static bool read(Words& words, Node& node, const Sources& in) {
    node.constant = words.one<float>();
    return Operator::read(words, node, in);
  }
  static float of(float x, const Node& node) { return x < 0 ? x * node.constant : x; }
  NIC_ON_REGISTERS(choose(x < all(0), x* slope, x))
};

struct Root : Unary<Root> {
  static float of(float x, const Node&) { return std::sqrt(x); }
  NIC_ON_REGISTERS(root(x))
};

struct Sigmoid : Unary<Sigmoid> {
  static float of(float x, const Node&) { return 1 / (1 + std::exp(-x)); }
  NIC_ON_REGISTERS(all(1) / (all(1) + power_of_two(x * all(-kLog2E))))
};

struct Gelu : Unary<Gelu> {
  static float of(float x, const Node&) { return 0.5f * x * std::erfc(-0.70710678f * x); }
  NIC_ON_REGISTERS(gelu(x))
};

// Graphs take these two only of what follows from lambda.
struct Cos : Unary<Cos> {
  static float of(float x, const Node&) { return std::cos(x); }
  static void simd(const Task& t) { plain(t); }
};

struct Sin : Unary<Sin> {
  static float of(float x, const Node&) { return std::sin(x); }
  static void simd(const Task& t) { plain(t); }
};

#undef NIC_ON_REGISTERS

// Either side may be a single point, or a single channel, that stands for all.
template <char sign>
struct Binary : Operator {
  static bool read(Words&, Node& node, const Sources& in) {
    if (in.size() != 2) return false;
    const auto [fewer, more] = std::minmax(in[0]->channels, in[1]->channels);
    return more == node.channels && (fewer == more || fewer == 1);
  }
  static Shape shape(const Node& node, const Shapes& in) {
    const Shape& area = in[in[0].is_point()];
    const bool fits = in[1].is_point() || area.same_area(in[1]);
    return {node.channels, fits ? area.height : 0, area.width};
  }
  template <typename T>
  static T of(T a, T b) {
    return sign == '+' ? a + b : sign == '*' ? a * b : a / b;
  }
  static const float* line(const Row& row, int c) { return row.channel(row.channels > 1 ? c : 0); }

  static void plain(const Task& t) {
    const Row &a = t.in[0], &b = t.in[1];
    for (int c = 0; c < t.out.channels; ++c) {
      for (int x = 0; x < t.out.width; ++x) {
        t.out.channel(c)[x] = of(line(a, c)[a.is_point ? 0 : x], line(b, c)[b.is_point ? 0 : x]);
      }
    }
  }
#ifdef NIC_SIMD
  static void simd(const Task& t) {
    const Row a = t.in[0], b = t.in[1], out = t.out;
    for (int c = 0; c < out.channels; ++c) {
      const float *left = line(a, c), *right = line(b, c);
      const Floats first_left = all(*left), first_right = all(*right);
      for (int x = 0; x < out.width; x += kWidth) {
        store(out.channel(c) + x, of(a.is_point ? first_left : load(left + x),
                                     b.is_point ? first_right : load(right + x)));
      }
    }
  }
#endif
};

using Add = Binary<'+'>;
using Multiply = Binary<'*'>;
using Divide = Binary<'/'>;
