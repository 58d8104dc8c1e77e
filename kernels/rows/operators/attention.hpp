// Attention within windows. The input's thirds are the queries, the keys and the values.
struct Attention : Operator {
  static constexpr int kSide = 8,
                       kOffsets = 2 * kSide - 1;  // From a key to a query, along an axis.

  static bool read(Words& words, Node& node, const Sources& in) {
    node.heads = words.number(1, node.channels);
    node.flag = words.number(0, 1);
    node.bias = words.many<float>(node.heads * kOffsets * kOffsets);
    node.bias.resize(node.bias.size() + kWidest);  // For a register to load.
    return in.size() == 1 && in[0]->channels == 3 * node.channels &&
           node.channels % node.heads == 0;
  }
  static Shape shape(const Node& node, const Shapes& in) {
    return in[0].height % kSide == 0 && in[0].width % kSide == 0 ? Operator::shape(node, in)
                                                                 : Shape{};
  }
  // The part of a side that the window of a place covers. Shifted ones start half a window early.
  static Span window(const Node& node, int place, int size) {
    const int shift = node.flag ? kSide / 2 : 0, start = (place + shift) / kSide * kSide - shift;
    return {std::max(start, 0), std::min(start + kSide, size) - std::max(start, 0)};
  }
  static Span rows(const Node& node, size_t, int row, int height) {
    return window(node, row, height);
  }
  // At [query's column - key's], for the keys in one of the task's input rows.
  static const float* biases(const Task& t, int head, int key_row) {
    const int own = t.row - window(t.node, t.row, kMaxSide).first;
    return t.node.bias.data() + (head * kOffsets + own - key_row + kSide - 1) * kOffsets + kSide -
           1;
  }
  static const Row& own_row(const Task& t) {
    return t.in[t.row - window(t.node, t.row, kMaxSide).first];
  }

  static void plain(const Task& t) {
    const int channels = t.out.channels, size = channels / t.node.heads;
    for (int first = 0; first < channels; first += size) {
      for (int x = 0; x < t.out.width; ++x) {
        const Span keys = window(t.node, x, t.out.width);
        float scores[kSide * kSide], highest = -FLT_MAX, total = 0;
        const int count = t.count * keys.count;
        for (int k = 0; k < count; ++k) {
          const int row = k / keys.count, column = keys.first + k % keys.count;
          float sum = 0;
          for (int c = first; c < first + size; ++c) {
            sum += own_row(t).channel(c)[x] * t.in[row].channel(channels + c)[column];
          }
          scores[k] =
              sum / std::sqrt(static_cast<float>(size)) + biases(t, first / size, row)[x - column];
          highest = std::max(highest, scores[k]);
        }
        for (int k = 0; k < count; ++k) total += scores[k] = std::exp(scores[k] - highest);
        for (int c = first; c < first + size; ++c) {
          float sum = 0;
          for (int k = 0; k < count; ++k) {
            const float* values = t.in[k / keys.count].channel(2 * channels + c);
            sum += scores[k] * values[keys.first + k % keys.count];
          }
          t.out.channel(c)[x] = sum / total;
        }
      }
    }
  }

#ifdef NIC_SIMD
  // Each lane's own key, of those from `first` on. A register may hold two whole windows.
  template <bool two>
  NIC_INLINED static Floats key_at(const float* first, int k) {
    if constexpr (!two) return all(first[k]);
    return picked(load(first), (lane_numbers() & kSide) + k);
  }
  // One head, for a register of queries from column x, and the keys from column `start`.
  template <int keys, bool two = false>
  static void attend(const Task& t, int head, int start, int x) {
    const Row out = t.out;
    const int size = out.channels / t.node.heads, first = head * size, pitch = t.in[0].pitch;
    const Floats scale = all(kLog2E / std::sqrt(static_cast<float>(size)));
    Floats scores[kSide][keys], highest = all(-FLT_MAX), total = all(0);
    for (int row = 0; row < t.count; ++row) {
      const float* query = own_row(t).channel(first) + x;
      const float* key = t.in[row].channel(out.channels + first) + start;
      Floats sums[keys] = {};
      for (int d = 0; d < size; ++d, query += pitch, key += pitch) {
        __builtin_prefetch(key + 2 * kSide);
        NIC_UNROLLED for (int k = 0; k < keys; ++k)
          sums[k] = multiply_add(load(query), key_at<two>(key, k), sums[k]);
      }
      const float* bias = biases(t, head, row) + x - start;
      NIC_UNROLLED for (int k = 0; k < keys; ++k) {
        const Floats own = two ? picked(load(bias - k), lane_numbers() % kSide) : load(bias - k);
        scores[row][k] = multiply_add(sums[k], scale, own * all(kLog2E));
        highest = greater(highest, scores[row][k]);
      }
    }
    for (int row = 0; row < t.count; ++row) {
      Floats weights[keys];
      NIC_UNROLLED for (int k = 0; k < keys; ++k)
        total += weights[k] = power_of_two(scores[row][k] - highest);
      const float* value = t.in[row].channel(2 * out.channels + first) + start;
      float* to = out.channel(first) + x;
      for (int d = 0; d < size; ++d, value += pitch, to += out.pitch) {
        Floats sum = row == 0 ? all(0) : load(to);
        __builtin_prefetch(value + 2 * kSide);
        NIC_UNROLLED for (int k = 0; k < keys; ++k)
          sum = multiply_add(weights[k], key_at<two>(value, k), sum);
        store(to, sum);
      }
    }
    const Floats share = all(1) / total;
    for (int c = first; c < first + size; ++c)
      store(out.channel(c) + x, load(out.channel(c) + x) * share);
  }
  // Left to right, as a register that is wider than a window writes over the start of the next.
  static void simd(const Task& t) {
    for (int head = 0; head < t.node.heads; ++head) {
      for (int x = 0; x < t.out.width;) {
        const Span keys = window(t.node, x, t.out.width);
        if constexpr (kWidth == 2 * kSide) {
          if (keys.count == kSide && x + kWidth <= t.out.width) {
            attend<kSide, true>(t, head, x, x);
            x += kWidth;
            continue;
          }
        }
        if (keys.count == kSide) attend<kSide>(t, head, keys.first, x);
        if (keys.count != kSide) attend<kSide / 2>(t, head, keys.first, x);
        x = std::min(x + kWidth, keys.first + keys.count);
      }
    }
  }
#endif
};
