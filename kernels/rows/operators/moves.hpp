// The operators that only move values.

using CopyLine = void (*)(const float*, float*, int);

inline void copy_plainly(const float* from, float* to, int count) { std::copy_n(from, count, to); }

#ifdef NIC_SIMD
inline void copy(const float* from, float* to, int count) {
  for (int x = 0; x < count; x += kWidth) store(to + x, load(from + x));
}

inline void copy_every_other(const float* from, float* to, int count) {
  for (int x = 0; x < count; x += kWidth) {
    store(to + x, evens(load(from + 2 * x), load(from + 2 * x + kWidth)));
  }
}
#endif

// Some channels of a rectangle, which may reach past the map, and may skip every other place.
struct Window : Operator {
  static constexpr Role kRole = Role::kWindow;

  static bool read(Words& words, Node& node, const Sources& in) {
    constexpr int reach = 64;
    node.argument = words.number(0, kMaxChannels);
    node.flag = words.number(0, 1);
    for (Axis* axis : {&node.down, &node.across}) {
      *axis = {words.number(-reach, reach), words.number(-reach, reach), words.number(1, 2),
               words.number(1, kMaxSide)};
    }
    return in.size() == 1 && node.argument + node.channels <= in[0]->channels;
  }
  static int size_after(const Axis& axis, int size) {
    return std::min(axis.most, (size + axis.extra + axis.step - 1) / axis.step);
  }
  static Shape shape(const Node& node, const Shapes& in) {
    return {node.channels, size_after(node.down, in[0].height),
            size_after(node.across, in[0].width)};
  }
  static Span rows(const Node& node, size_t, int row, int height) {
    const int wanted = node.down.first + row * node.down.step;
    const int nearest = std::clamp(wanted, 0, height - 1);
    return {nearest, node.flag || nearest == wanted};
  }

  static float value_at(const Task& t, int c, int x) {
    const int wanted = t.node.across.first + x * t.node.across.step;
    const int nearest = t.count == 0 ? 0 : std::clamp(wanted, 0, t.in[0].width - 1);
    const bool inside = t.count != 0 && (t.node.flag || nearest == wanted);
    return inside ? t.in[0].channel(t.node.argument + c)[nearest] : 0;
  }
  static void plain(const Task& t) {
    for (int c = 0; c < t.out.channels; ++c) {
      for (int x = 0; x < t.out.width; ++x) t.out.channel(c)[x] = value_at(t, c, x);
    }
  }
#ifdef NIC_SIMD
  static void simd(const Task& t) {
    if (t.count == 0) return fill(t.out, 0);
    const Row in = t.in[0], out = t.out;
    const int first = t.node.across.first, step = t.node.across.step,
              from_channel = t.node.argument;
    const int begin = std::clamp((step - 1 - first) / step, 0, out.width);
    const int end = std::clamp((in.width - first + step - 1) / step, begin, out.width);
    const bool edge = t.node.flag;
    for (int c = 0; c < out.channels; ++c) {
      const float* from = in.channel(from_channel + c);
      float* const to = out.channel(c);
      for (int x = 0; x < begin; x += kWidth) store(to + x, all(edge ? from[0] : 0));
      if (begin < end && step == 1) copy(from + first + begin, to + begin, end - begin);
      if (begin < end && step == 2)
        copy_every_other(from + first + 2 * begin, to + begin, end - begin);
      for (int x = end; x < out.width; x += kWidth)
        store(to + x, all(edge ? from[in.width - 1] : 0));
    }
  }
#endif
};

struct Concat : Operator {
  static bool read(Words& words, Node& node, const Sources& in) {
    node.flag = words.number(0, 1);
    int total = 0;
    for (const Node* part : in) {
      if (node.flag && part->channels != in[0]->channels) return false;
      total += part->channels;
    }
    return total == node.channels;
  }
  static Shape shape(const Node& node, const Shapes& in) {
    for (const Shape& part : in) {
      if (!part.same_area(in[0])) return {};
    }
    return Operator::shape(node, in);
  }
  static void with(const Task& t, CopyLine copy_line) {
    const int step = t.node.flag ? t.count : 1;
    for (int part = 0, first = 0; part < t.count; ++part) {
      for (int c = 0; c < t.in[part].channels; ++c) {
        copy_line(t.in[part].channel(c), t.out.channel(first + c * step), t.out.width);
      }
      first += t.node.flag ? 1 : t.in[part].channels;
    }
  }
  static void plain(const Task& t) { with(t, copy_plainly); }
#ifdef NIC_SIMD
  static void simd(const Task& t) { with(t, copy); }
#endif
};

// The input's channels in any order, each as often as it is named.
struct Pick : Operator {
  static bool read(Words& words, Node& node, const Sources& in) {
    if (in.size() != 1) return false;
    for (int c = 0; c < node.channels; ++c)
      node.picked.push_back(words.number(0, in[0]->channels - 1));
    return true;
  }
  static void with(const Task& t, CopyLine copy_line) {
    for (int c = 0; c < t.out.channels; ++c)
      copy_line(t.in[0].channel(t.node.picked.data()[c]), t.out.channel(c), t.out.width);
  }
  static void plain(const Task& t) { with(t, copy_plainly); }
#ifdef NIC_SIMD
  static void simd(const Task& t) { with(t, copy); }
#endif
};

// PyTorch's pixel shuffle.
struct Shuffle : Operator {
  static bool read(Words& words, Node& node, const Sources& in) {
    node.factor = words.number(2, 16);
    return in.size() == 1 && in[0]->channels == node.channels * node.factor * node.factor;
  }
  static Shape shape(const Node& node, const Shapes& in) {
    return {node.channels, in[0].height * node.factor, in[0].width * node.factor};
  }
  static Span rows(const Node& node, size_t, int row, int) { return {row / node.factor, 1}; }

  static void plain(const Task& t) {
    const int factor = t.node.factor;
    for (int c = 0; c < t.out.channels; ++c) {
      for (int phase = 0; phase < factor; ++phase) {
        const float* from = t.in[0].channel((c * factor + t.row % factor) * factor + phase);
        for (int x = 0; x < t.in[0].width; ++x) t.out.channel(c)[x * factor + phase] = from[x];
      }
    }
  }
#ifdef NIC_SIMD
  static void store_woven(float* to, Floats a, Floats b, int room) {
    if (room > 0) store(to, woven<0>(a, b));
    if (room > kWidth) store(to + kWidth, woven<1>(a, b));
  }
  static void simd(const Task& t) {
    const int factor = t.node.factor, pitch = t.in[0].pitch, width = t.out.width;
    if (factor != 2 && factor != 4) return plain(t);
    for (int c = 0; c < t.out.channels; ++c) {
      const float* from = t.in[0].channel((c * factor + t.row % factor) * factor);
      float* const to = t.out.channel(c);
      for (int x = 0; x < width; x += factor * kWidth, from += kWidth) {
        const Floats a = load(from), b = load(from + pitch);
        if (factor == 2) {
          store_woven(to + x, a, b, width - x);
          continue;
        }
        const Floats d = load(from + 2 * pitch), e = load(from + 3 * pitch);
        store_woven(to + x, woven<0>(a, d), woven<0>(b, e), width - x);
        store_woven(to + x + 2 * kWidth, woven<1>(a, d), woven<1>(b, e), width - x - 2 * kWidth);
      }
    }
  }
#endif
};

// The reverse of a shuffle by two.
struct Unshuffle : Operator {
  static bool read(Words&, Node& node, const Sources& in) {
    return in.size() == 1 && in[0]->channels * 4 == node.channels;
  }
  static Shape shape(const Node& node, const Shapes& in) {
    return {node.channels, in[0].height / 2, in[0].width / 2};
  }
  static Span rows(const Node&, size_t, int row, int) { return {2 * row, 2}; }
  static const float* line(const Task& t, int c) { return t.in[c / 2 % 2].channel(c / 4) + c % 2; }

  static void plain(const Task& t) {
    for (int c = 0; c < t.out.channels; ++c) {
      for (int x = 0; x < t.out.width; ++x) t.out.channel(c)[x] = line(t, c)[2 * x];
    }
  }
#ifdef NIC_SIMD
  static void simd(const Task& t) {
    for (int c = 0; c < t.out.channels; ++c)
      copy_every_other(line(t, c), t.out.channel(c), t.out.width);
  }
#endif
};
