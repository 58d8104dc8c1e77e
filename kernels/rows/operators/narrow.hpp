// A row as int16, two channels to a word, for a narrow convolution. One more channel holds the
// step: the row's largest size over the node's peak.
struct Narrow : Operator {
  static constexpr Role kRole = Role::kNarrow;
  static constexpr float kLeast = 1e-20f;

  static bool read(Words& words, Node& node, const Sources& in) {
    node.peak = words.number(1, INT16_MAX);
    return in.size() == 1 && node.channels > 1 && in[0]->channels == 2 * (node.channels - 1);
  }
  // Stores the step, and returns what each value is multiplied by.
  static float factor_for(const Task& t, float largest) {
    return 1 / (*t.out.channel(t.out.channels - 1) = largest / static_cast<float>(t.node.peak));
  }

  static void plain(const Task& t) {
    const Row& in = t.in[0];
    float largest = kLeast;
    for (int c = 0; c < in.channels; ++c) {
      for (int x = 0; x < in.width; ++x) largest = std::max(largest, std::fabs(in.channel(c)[x]));
    }
    const float factor = factor_for(t, largest);
    for (int pair = 0; pair < in.channels / 2; ++pair) {
      for (int x = 0; x < in.width; ++x) {
        int16_t word[2];
        for (int half = 0; half < 2; ++half) {
          const float whole = std::nearbyint(in.channel(2 * pair + half)[x] * factor);
          word[half] = static_cast<int16_t>(std::fabs(whole) <= INT16_MAX ? whole : 0);
        }
        std::memcpy(t.out.channel(pair) + x, word, sizeof word);
      }
    }
  }
#ifdef NIC_SIMD
  static void simd(const Task& t) {
    const Row in = t.in[0], out = t.out;
    const int last = round_up(in.width, kWidth) - kWidth;
    const Ints inside = lane_numbers() < in.width - last;
    Floats peaks[2] = {all(kLeast), all(kLeast)};
    for (int c = 0; c < in.channels; c += 2) {
      NIC_UNROLLED for (int half = 0; half < 2; ++half) {
        const float* from = in.channel(c + half);
        Floats peak = from_bits(bits(magnitude(load(from + last))) & inside);
        for (int x = 0; x < last; x += kWidth) peak = greater(magnitude(load(from + x)), peak);
        peaks[half] = greater(peak, peaks[half]);
      }
    }
    float lanes[kWidth];
    store(lanes, greater(peaks[0], peaks[1]));
    const Floats factor = all(factor_for(t, *std::max_element(lanes, lanes + kWidth)));
    for (int pair = 0; pair < in.channels / 2; ++pair) {
      const float *even = in.channel(2 * pair), *odd = in.channel(2 * pair + 1);
      for (int x = 0; x < in.width; x += kWidth) {
        const Ints low = nearest_ints(load(even + x) * factor) & 0xFFFF;
        store(out.channel(pair) + x,
              from_bits(low | shifted_up(nearest_ints(load(odd + x) * factor), 16)));
      }
    }
  }
#endif
};
