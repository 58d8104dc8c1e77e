// A convolution with no padding and a stride of one, then a clip, then the sum with any second
// input. A narrow one does twice the products in an instruction. Each of its input rows has a step
// of its own, so each kernel row is summed alone, in integers.
//
// Weights are in the order that the loops read them: group, kernel row, kernel column, word, and
// channel in the group. A word is one float, or two int16 for a pair of input channels.

constexpr int kMaxKernel = 7;

// What convolutions of every kind have in common.
struct Sliding : Operator {
  static void read_kernel(Words& words, Node& node) {
    node.rows = words.number(1, kMaxKernel);
    node.columns = words.number(1, kMaxKernel);
  }
  static Shape shape(const Node& node, const Shapes& in) {
    const Shape out{node.channels, in[0].height - node.rows + 1, in[0].width - node.columns + 1};
    return in.size() == 1 || out.same_area(in[1]) ? out : Shape{};
  }
  static Span rows(const Node& node, size_t input, int row, int) {
    return {row, input == 0 ? node.rows : 1};
  }
};

// Each output channel gets the finest step at which no kernel row's sum can leave an int32.
inline void narrow_weights(Node& node, int into, int peak) {
  const auto group = static_cast<size_t>(node.group);
  const size_t row = static_cast<size_t>(node.columns * into) * group;
  const size_t block = row * static_cast<size_t>(node.rows);
  const double room = double{INT32_MAX} / peak - node.columns * into;
  node.narrow_weights.resize(node.weights.size());
  for (size_t channel = 0; channel < node.bias.size(); ++channel) {
    const size_t start = channel / group * block, member = channel % group;
    double largest = 0, largest_sum = 0;
    for (size_t first = start; first < start + block; first += row) {
      double sum = 0;
      for (size_t i = first + member; i < first + row; i += group) {
        const double size = std::fabs(node.weights[i]);
        sum += size;
        largest = std::max(largest, size);
      }
      largest_sum = std::max(largest_sum, sum);
    }
    const double step = std::max({1e-30, largest / INT16_MAX, largest_sum / room});
    node.scales.push_back(static_cast<float>(step));
    for (size_t tap = 0; tap < block / group; ++tap) {
      const double weight = node.weights[start + tap * group + member];
      node.narrow_weights[start + (tap / 2 * group + member) * 2 + tap % 2] =
          static_cast<int16_t>(std::lrint(weight / step));
    }
  }
  node.weights = {};
}

template <bool narrow>
struct Convolution : Sliding {
  static constexpr Role kRole = narrow ? Role::kTakesNarrow : Role::kPlain;

  // The file has PyTorch's order: output channel, input channel, kernel row, kernel column.
  static bool read(Words& words, Node& node, const Sources& in) {
    if (in.size() != 1 && (in.size() != 2 || in[1]->channels != node.channels)) return false;
    read_kernel(words, node);
    read_bounds(words, node);
    const int into = narrow ? 2 * (in[0]->channels - 1) : in[0]->channels;
    const int taps = node.rows * node.columns;
    // Six at a time need fewer loads for each product, which is worth a few idle channels.
    const int group = node.group = round_up(node.channels, 6) * 15 <= node.channels * 16 ? 6 : 4;
    const std::vector<float> stored = words.many<float>(node.channels * into * taps);
    node.bias = words.many<float>(node.channels);
    node.bias.resize(static_cast<size_t>(round_up(node.channels, group)));
    node.weights.resize(node.bias.size() * static_cast<size_t>(into * taps));
    const float* next = stored.data();
    for (int out = 0; out < node.channels; ++out) {
      float* first = node.weights.data() + out / group * taps * into * group + out % group;
      for (int c = 0; c < into; ++c) {
        for (int tap = 0; tap < taps; ++tap, ++next) {
          require(std::isfinite(*next), "a weight is not finite");
          first[(tap * into + c) * group] = *next;
        }
      }
    }
    if (narrow) narrow_weights(node, into, in[0]->peak);
    return true;
  }

  // The words of a channel's kernel row are `node.group` apart.
  static const char* weights_for(const Node& node, int words, int channel, int dy) {
    const void* all = node.weights.data();
    if (narrow) all = node.narrow_weights.data();
    const int row = channel / node.group * node.rows + dy;
    return static_cast<const char*>(all) +
           4 * (row * node.columns * words * node.group + channel % node.group);
  }

  static float plain_row(const Task& t, int c, int x, int dy) {
    const Row& in = t.in[dy];
    const int words = in.channels - narrow;
    const char* weight = weights_for(t.node, words, c, dy);
    float sum = 0;
    int64_t whole = 0;
    for (int dx = 0; dx < t.node.columns; ++dx) {
      for (int word = 0; word < words; ++word, weight += 4 * t.node.group) {
        std::conditional_t<narrow, int16_t[2], float> a, b;
        std::memcpy(&a, in.channel(word) + x + dx, 4);
        std::memcpy(&b, weight, 4);
        if constexpr (narrow) whole += int64_t{a[0]} * b[0] + a[1] * b[1];
        if constexpr (!narrow) sum += a * b;
      }
    }
    return narrow ? static_cast<float>(whole) * (*in.channel(words) * t.node.scales.data()[c])
                  : sum;
  }
  static void plain(const Task& t) {
    for (int c = 0; c < t.out.channels; ++c) {
      for (int x = 0; x < t.out.width; ++x) {
        float sum = t.node.bias.data()[c];
        for (int dy = 0; dy < t.node.rows; ++dy) sum += plain_row(t, c, x, dy);
        const float residual = t.count > t.node.rows ? t.in[t.node.rows].channel(c)[x] : 0;
        t.out.channel(c)[x] = clipped(sum, t.node) + residual;
      }
    }
  }

#ifdef NIC_SIMD
  static constexpr int kMostWords = 192;  // At a time, so that they stay in the nearest cache.

  // The words of one kernel row at N registers of positions. Most of a latent is zeros, and words
  // that are zero at all of these positions are left out.
  template <int N>
  struct Gathered {
    Floats values[kMostWords][N];
    int offsets[kMostWords];  // Of their weights.
    int count;
    bool first, clips, adds;  // The last part of the whole sum may do these two.
    float step;
  };

  // C channels from `channel` on. The sums wait in the output for the next part.
  template <int N, int C>
  static void add_part(const Task& t, const Gathered<N>& part, const char* weights, int channel,
                       int x) {
    Floats sums[C][N] = {};  // The bits of integers, if narrow.
    for (int k = 0; k < part.count; ++k) {
      const char* own = weights + part.offsets[k];
      Floats values[N];
      NIC_UNROLLED for (int i = 0; i < N; ++i)
        values[i] = part.values[k][i];
      NIC_UNROLLED for (int c = 0; c < C; ++c) {
        const Floats weight = word_in_all(own + 4 * c);
        NIC_UNROLLED for (int i = 0; i < N; ++i) {
          sums[c][i] = narrow ? add_pairs(sums[c][i], values[i], weight)
                              : multiply_add(values[i], weight, sums[c][i]);
        }
      }
    }
    const Node& node = t.node;
    const int pitch = t.out.pitch;
    float* const to = t.out.channel(channel) + x;
    // Each choice is made once for all of the sums.
    const auto change = [&](auto by) __attribute__((always_inline)) {
      NIC_UNROLLED for (int c = 0; c < C; ++c) {
        NIC_UNROLLED for (int i = 0; i < N; ++i)
          sums[c][i] = by(sums[c][i], c, i * kWidth);
      }
    };
    const auto added = [&](Floats sum, int c, Floats earlier) {
      if (!narrow) return earlier + sum;
      return multiply_add(as_floats(bits(sum)), all(part.step * node.scales.data()[channel + c]),
                          earlier);
    };
    if (part.first) {
      change([&](Floats sum, int c, int) {
        return added(sum, c, all(node.bias.data()[channel + c]));
      });
    } else {
      change([&](Floats sum, int c, int at) { return added(sum, c, load(to + c * pitch + at)); });
    }
    if (part.clips)
      change([&](Floats sum, int, int) { return clip(sum, all(node.low), all(node.high)); });
    if (part.adds) {
      const float* residual = t.in[node.rows].channel(channel) + x;
      change([&](Floats sum, int c, int at) { return sum + load(residual + c * pitch + at); });
    }
    change([&](Floats sum, int c, int at) { return store(to + c * pitch + at, sum), sum; });
  }

  template <int N>
  static void at_positions(const Task& t, int x) {
    const Node& node = t.node;
    const int words = t.in[0].channels - narrow, total = node.columns * words, group = node.group;
    Gathered<N> part;
    for (int dy = 0; dy < node.rows; ++dy) {
      const Row in = t.in[dy];
      part.step = narrow ? *in.channel(words) : 1;
      for (int start = 0, dx = 0, word = 0; start < total; start += kMostWords) {
        const int end = std::min(start + kMostWords, total);
        int count = 0;
        for (int k = start; k < end; ++k) {
          Ints any = {};
          NIC_UNROLLED for (int i = 0; i < N; ++i) {
            const Floats values = load(in.channel(word) + x + dx + i * kWidth);
            part.values[count][i] = narrow ? ready_for_pairs(values) : values;
            any |= bits(values);
          }
          part.offsets[count] = 4 * group * k;
          count += any_set(narrow ? any : any & INT32_MAX);
          if (++word == words) word = 0, ++dx;
        }
        part.count = count;
        part.first = dy == 0 && start == 0;
        const bool last = dy == node.rows - 1 && end == total;
        part.clips = last && !(node.low == -INFINITY && node.high == INFINITY);
        part.adds = last && t.count > node.rows;
        const char* weights = weights_for(node, words, 0, dy);
        for (int c = 0; c < t.out.channels; c += group, weights += 4 * group * total * node.rows) {
          if (group == 4) add_part<N, 4>(t, part, weights, c, x);
          for (int some = 0; group == 6 && some < 6; some += kChannelsOfSix) {
            add_part<N, kChannelsOfSix>(t, part, weights + 4 * some, c + some, x);
          }
        }
      }
    }
  }

  template <int N>
  static void from_position(const Task& t, int x) {
    for (; x + (N - 1) * kWidth < t.out.width; x += N * kWidth) {
      // A padded row ends in one more register, which by itself would take twice its share of
      // the time. The widest set has the room to take it along.
      if constexpr (kWidth == kWidest && N == kRegistersOfPositions) {
        if (round_up(t.out.width - x, kWidth) == (N + 1) * kWidth) return at_positions<N + 1>(t, x);
      }
      at_positions<N>(t, x);
    }
    if constexpr (N > 1) from_position<N - 1>(t, x);
  }
  static void simd(const Task& t) { from_position<kRegistersOfPositions>(t, 0); }
#endif
};

using Conv = Convolution<false>;
using NarrowConv = Convolution<true>;
