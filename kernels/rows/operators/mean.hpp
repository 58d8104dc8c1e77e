// Each channel's mean over the whole map, as a point.
struct Mean : Operator {
  static Shape shape(const Node& node, const Shapes&) { return {node.channels, 1, 1}; }
  static Span rows(const Node&, size_t, int, int height) { return {0, height}; }

  template <typename SumOfLine>
  static void with(const Task& t, SumOfLine sum_of) {
    for (int c = 0; c < t.out.channels; ++c) {
      double total = 0;
      for (int row = 0; row < t.count; ++row) total += sum_of(t.in[row].channel(c), t.in[0].width);
      *t.out.channel(c) = static_cast<float>(total / t.count / t.in[0].width);
    }
  }
  static float sum_plainly(const float* line, int count) {
    float sum = 0;
    for (int x = 0; x < count; ++x) sum += line[x];
    return sum;
  }
  static void plain(const Task& t) { with(t, sum_plainly); }
#ifdef NIC_SIMD
  static float sum_by_registers(const float* line, int count) {
    Floats sums = all(0);
    int x = 0;
    for (; x + kWidth <= count; x += kWidth) sums += load(line + x);
    float lanes[kWidth];
    store(lanes, sums);
    return sum_plainly(lanes, kWidth) + sum_plainly(line + x, count - x);
  }
  static void simd(const Task& t) { with(t, sum_by_registers); }
#endif
};
