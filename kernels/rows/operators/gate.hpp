// The first input, clipped. Each channel of the second then shuts one of its first channels, the
// more the larger it is.
struct Gate : Operator {
  static bool read(Words& words, Node& node, const Sources& in) {
    read_bounds(words, node);
    node.constant = words.one<float>();
    return in.size() == 2 && in[0]->channels == node.channels && in[1]->channels <= node.channels;
  }
  static Shape shape(const Node& node, const Shapes& in) {
    return in[0].same_area(in[1]) ? Operator::shape(node, in) : Shape{};
  }

  static void plain(const Task& t) {
    for (int c = 0; c < t.out.channels; ++c) {
      for (int x = 0; x < t.out.width; ++x) {
        const float control = c < t.in[1].channels ? t.in[1].channel(c)[x] : 0;
        const float open = 1 - t.node.constant * std::fabs(control);
        t.out.channel(c)[x] = clipped(t.in[0].channel(c)[x], t.node) * (open < 0 ? 0 : open);
      }
    }
  }
#ifdef NIC_SIMD
  static void simd(const Task& t) {
    const Row values = t.in[0], controls = t.in[1], out = t.out;
    const Floats low = all(t.node.low), high = all(t.node.high), slope = all(-t.node.constant);
    for (int c = 0; c < out.channels; ++c) {
      for (int x = 0; x < out.width; x += kWidth) {
        Floats value = clip(load(values.channel(c) + x), low, high);
        if (c < controls.channels) {
          const Floats control = magnitude(load(controls.channel(c) + x));
          value *= greater(all(0), multiply_add(control, slope, all(1)));
        }
        store(out.channel(c) + x, value);
      }
    }
  }
#endif
};
