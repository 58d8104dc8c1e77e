// A 1x1 convolution in whole numbers. It clips and rounds its input to a byte, and a channel's
// weights are whole numbers times one power of two. Then come the bias, any second input, a clip,
// and perhaps a rounding.
//
// Bytes are stored plus 128, as the instructions want one side unsigned. Weights are in the order
// that the loops read them: group, word, channel in the group, and input channel in the word.
struct ByteConv : Operator {
  static constexpr int kMostInputs = 512, kMostWeight = 63;  // Two products fit an int16.
  static constexpr int kGroup = 4, kOffset = 128;

  static bool read(Words& words, Node& node, const Sources& in) {
    if (in.size() != 1 && (in.size() != 2 || in[1]->channels != node.channels)) return false;
    const int into = in[0]->channels, padded = round_up(into, 4);
    if (into > kMostInputs) return false;
    node.flag = words.number(0, 1);
    read_bounds(words, node);
    const std::vector<float> stored = words.many<float>(node.channels * into);
    node.bias = words.many<float>(node.channels);
    const auto channels = static_cast<size_t>(round_up(node.channels, kGroup));
    node.bias.resize(channels);
    node.scales.resize(channels);
    node.first_sums.resize(channels);
    node.narrow_weights.resize(channels * static_cast<size_t>(padded));
    node.byte_weights.resize(node.narrow_weights.size());
    for (int out = 0; out < node.channels; ++out) {
      const float* const weights = stored.data() + out * into;
      const float scale = node.scales.data()[out] = scale_of(weights, into);
      for (int c = 0; c < into; ++c) {
        const float steps = weights[c] / scale;
        require(std::fabs(steps) <= kMostWeight && steps == std::nearbyint(steps),
                "a weight is no small whole number times a power of two");
        const auto whole = static_cast<int8_t>(steps);
        node.narrow_weights.data()[place(out, c, padded, 2)] = whole;
        node.byte_weights.data()[place(out, c, padded, 4)] = whole;
        node.first_sums.data()[out] -= kOffset * whole;
      }
    }
    return true;
  }
  static float scale_of(const float* weights, int count) {
    float largest = 1e-20f;
    for (int c = 0; c < count; ++c) largest = std::max(largest, std::fabs(weights[c]));
    require(std::isfinite(largest), "a weight is not finite");
    return std::ldexp(1.0f, std::ilogb(largest) - std::ilogb(kMostWeight));
  }
  static int place(int out, int c, int padded, int in_word) {
    return out / kGroup * kGroup * padded + (c / in_word * kGroup + out % kGroup) * in_word +
           c % in_word;
  }
  static Shape shape(const Node& node, const Shapes& in) {
    return in.size() == 1 || in[0].same_area(in[1]) ? Operator::shape(node, in) : Shape{};
  }

  static void plain(const Task& t) {
    const Node& node = t.node;
    const int into = t.in[0].channels;
    for (int out = 0; out < t.out.channels; ++out) {
      for (int x = 0; x < t.out.width; ++x) {
        int sum = 0;
        for (int c = 0; c < into; ++c) {
          const float value = t.in[0].channel(c)[x];
          const float byte = std::nearbyint(value > -128 ? std::min(value, 127.0f) : -128);
          sum += static_cast<int>(byte) *
                 node.byte_weights.data()[place(out, c, round_up(into, 4), 4)];
        }
        float value = static_cast<float>(sum) * node.scales.data()[out] + node.bias.data()[out];
        value = clipped(t.count > 1 ? value + t.in[1].channel(out)[x] : value, node);
        t.out.channel(out)[x] = node.flag ? std::nearbyint(value) : value;
      }
    }
  }
#ifdef NIC_SIMD
  // Beside 2^23, a float's low bits are the nearest whole number.
  static Floats word_at(const Row& in, int first, int x) {
    constexpr int32_t kTwoTo23 = 0x4B000000;
    Ints word = repeated<Ints>(kTwoTo23, Lanes{});
    NIC_UNROLLED for (int i = 0; i < kBytesInWord; ++i) {
      const Floats value = load(in.channel(std::min(first + i, in.channels - 1)) + x);
      const Floats byte = lesser(greater(value, all(-128)), all(127)) + all(0x1p23f + kOffset);
      word ^= shifted_up(bits(byte), 32 / kBytesInWord * i);
    }
    return kBytesInWord == 4 ? from_bits(word) : ready_for_pairs(from_bits(word));
  }

  template <int N>
  static void at_positions(const Task& t, int x) {
    const Node& node = t.node;
    const Row in = t.in[0], out = t.out, residual = t.in[t.count - 1];
    const int words = round_up(in.channels, 4) / kBytesInWord;
    Floats values[kMostInputs / kBytesInWord][N];
    for (int word = 0; word < words; ++word) {
      NIC_UNROLLED for (int i = 0; i < N; ++i)
        values[word][i] = word_at(in, word * kBytesInWord, x + i * kWidth);
    }
    const void* stored = node.byte_weights.data();
    if (kBytesInWord == 2) stored = node.narrow_weights.data();
    const char* weights = static_cast<const char*>(stored);
    const Floats low = all(node.low), high = all(node.high);
    const bool adds = t.count > 1, rounds = node.flag;
    for (int first = 0; first < out.channels; first += kGroup) {
      t.ahead.fetch_some();
      Floats sums[kGroup][N];
      const auto change = [&](auto by) NIC_INLINED {
        NIC_UNROLLED for (int c = 0; c < kGroup; ++c) {
          NIC_UNROLLED for (int i = 0; i < N; ++i)
            by(sums[c][i], c, i);
        }
      };
      change(
          [&](Floats& sum, int c, int) { sum = word_in_all(&node.first_sums.data()[first + c]); });
      for (int word = 0; word < words; ++word, weights += 4 * kGroup) {
        change([&](Floats& sum, int c, int i) {
          sum = add_bytes(sum, values[word][i], word_in_all(weights + 4 * c));
        });
      }
      change([&](Floats& sum, int c, int) {
        sum = multiply_add(as_floats(bits(sum)), all(node.scales.data()[first + c]),
                           all(node.bias.data()[first + c]));
      });
      const auto at = [&](const Row& row, int c, int i) {
        return row.channel(first + c) + x + i * kWidth;
      };
      if (adds) change([&](Floats& sum, int c, int i) { sum += load(at(residual, c, i)); });
      change([&](Floats& sum, int, int) { sum = clip(sum, low, high); });
      if (rounds) change([&](Floats& sum, int, int) { sum = nearest(sum); });
      change([&](Floats& sum, int c, int i) { store(at(out, c, i), sum); });
    }
  }
  template <int N>
  static void from_position(const Task& t, int x) {
    for (; x + (N - 1) * kWidth < t.out.width; x += N * kWidth) at_positions<N>(t, x);
    if constexpr (N > 1) from_position<N - 1>(t, x);
  }
  static void simd(const Task& t) { from_position<kRegistersOfPositions>(t, 0); }
#endif
};
