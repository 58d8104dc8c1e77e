// A convolution of each channel by itself, with no padding.
struct Depthwise : Sliding {
  static bool read(Words& words, Node& node, const Sources& in) {
    read_kernel(words, node);
    node.weights = words.many<float>(node.rows * node.columns * node.channels);
    node.bias = words.many<float>(node.channels);
    return Operator::read(words, node, in);
  }

  static void plain(const Task& t) {
    const Node& node = t.node;
    for (int c = 0; c < t.out.channels; ++c) {
      for (int x = 0; x < t.out.width; ++x) {
        const float* weight = node.weights.data() + c * node.rows * node.columns;
        float sum = node.bias.data()[c];
        for (int dy = 0; dy < node.rows; ++dy) {
          for (int dx = 0; dx < node.columns; ++dx) sum += t.in[dy].channel(c)[x + dx] * *weight++;
        }
        t.out.channel(c)[x] = sum;
      }
    }
  }

#ifdef NIC_SIMD
  // Its weights fit the registers.
  static void three_by_three(const Task& t) {
    const Row out = t.out;
    for (int c = 0; c < out.channels; ++c) {
      const float* lines[] = {t.in[0].channel(c), t.in[1].channel(c), t.in[2].channel(c)};
      const Floats bias = all(t.node.bias.data()[c]);
      Floats weights[9];
      NIC_UNROLLED for (int tap = 0; tap < 9; ++tap)
        weights[tap] = all(t.node.weights.data()[9 * c + tap]);
      for (int x = 0; x < out.width; x += kWidth) {
        Floats sum = bias;
        NIC_UNROLLED for (int tap = 0; tap < 9; ++tap) {
          sum = multiply_add(load(lines[tap / 3] + x + tap % 3), weights[tap], sum);
        }
        store(out.channel(c) + x, sum);
      }
    }
  }
  // Each kernel column is summed where its inputs lie, and only those sums are shifted.
  template <int... dx>
  static void by_columns(const Task& t, std::integer_sequence<int, dx...>) {
    constexpr int columns = sizeof...(dx);
    const int rows = t.node.rows;
    for (int c = 0; c < t.out.channels; ++c) {
      const Floats bias = all(t.node.bias.data()[c]);
      Floats before[columns] = {};
      for (int x = 0; x < t.out.width + kWidth; x += kWidth) {
        const float* weights = t.node.weights.data() + c * rows * columns;
        Floats sums[columns] = {};
        for (int dy = 0; dy < rows; ++dy, weights += columns) {
          const Floats values = load(t.in[dy].channel(c) + x);
          ((sums[dx] = multiply_add(values, all(weights[dx]), sums[dx])), ...);
        }
        if (x > 0)
          store(t.out.channel(c) + x - kWidth, (bias + ... + shifted<dx>(before[dx], sums[dx])));
        ((before[dx] = sums[dx]), ...);
      }
    }
  }
  // N registers of one channel at a time, and then what is left with fewer.
  template <int N>
  static void from_position(const Task& t, int c, int x) {
    const int rows = t.node.rows, columns = t.node.columns;
    for (; x + (N - 1) * kWidth < t.out.width; x += N * kWidth) {
      const float* weights = t.node.weights.data() + c * rows * columns;
      Floats sums[N];
      NIC_UNROLLED for (int i = 0; i < N; ++i)
        sums[i] = all(t.node.bias.data()[c]);
      for (int dy = 0; dy < rows; ++dy) {
        const float* from = t.in[dy].channel(c) + x;
        for (int dx = 0; dx < columns; ++dx, ++from) {
          const Floats weight = all(*weights++);
          NIC_UNROLLED for (int i = 0; i < N; ++i) {
            sums[i] = multiply_add(load(from + i * kWidth), weight, sums[i]);
          }
        }
      }
      NIC_UNROLLED for (int i = 0; i < N; ++i)
        store(t.out.channel(c) + x + i * kWidth, sums[i]);
    }
    if constexpr (N > 1) from_position<N / 2>(t, c, x);
  }
  static void simd(const Task& t) {
    if (t.node.rows == 3 && t.node.columns == 3) return three_by_three(t);
    // A register as wide as a cache line is slow to load from anywhere but a line's start.
    if constexpr (kWidth == kWidest) {
      if (t.node.columns == 5) return by_columns(t, std::make_integer_sequence<int, 5>{});
      if (t.node.columns == 7) return by_columns(t, std::make_integer_sequence<int, 7>{});
    }
    for (int c = 0; c < t.out.channels; ++c) from_position<8>(t, c, 0);
  }
#endif
};
