// A row as int16, two channels to a word, for a narrow convolution. One more channel holds the
// step: the row's largest size over the node's peak.
//
// It takes the place of a window that pads its input, so that the floats are not copied first.
struct Narrow : Window {
  static constexpr Role kRole = Role::kNarrow;
  static constexpr float kLeast = 1e-20f;

  static bool read(Words& words, Node& node, const Sources& in) {
    node.peak = words.number(1, INT16_MAX);
    if (in.size() != 1 || node.channels < 2 || in[0]->channels != 2 * (node.channels - 1))
      return false;
    node.down = node.across = {0, 0, 1, kMaxSide};
    if (const Node& window = *in[0]; window.role == Role::kWindow && only_pads(window.across)) {
      node.inputs = window.inputs;
      node.argument = window.argument;
      node.flag = window.flag;
      node.down = window.down;
      node.across = window.across;
    }
    return true;
  }
  static bool only_pads(const Axis& axis) {
    return axis.step == 1 && axis.most == kMaxSide && axis.first <= 0 && axis.extra >= -axis.first;
  }
  // Stores the step, and returns what each value is multiplied by.
  static float factor_for(const Task& t, float largest) {
    return 1 / (*t.out.channel(t.out.channels - 1) = largest / static_cast<float>(t.node.peak));
  }

  static void plain(const Task& t) {
    const int pairs = t.out.channels - 1;
    float largest = kLeast;
    for (int c = 0; c < 2 * pairs; ++c) {
      for (int x = 0; x < t.out.width; ++x)
        largest = std::max(largest, std::fabs(value_at(t, c, x)));
    }
    const float factor = factor_for(t, largest);
    for (int pair = 0; pair < pairs; ++pair) {
      for (int x = 0; x < t.out.width; ++x) {
        int16_t word[2];
        for (int half = 0; half < 2; ++half) {
          const float whole = std::nearbyint(value_at(t, 2 * pair + half, x) * factor);
          word[half] = static_cast<int16_t>(std::fabs(whole) <= INT16_MAX ? whole : 0);
        }
        std::memcpy(t.out.channel(pair) + x, word, sizeof word);
      }
    }
  }
#ifdef NIC_SIMD
  static float largest_in(const Row in) {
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
    return *std::max_element(lanes, lanes + kWidth);
  }
  static void simd(const Task& t) {
    const Row out = t.out;
    if (t.count == 0) return fill(out, 0);
    const int begin = -t.node.across.first, end = std::min(begin + t.in[0].width, out.width);
    const Row in{t.in[0].channel(t.node.argument), 2 * (out.channels - 1), end - begin,
                 t.in[0].pitch, false};
    const Floats factor = all(factor_for(t, largest_in(in)));
    const auto words = [&](Floats even, Floats odd) {
      return from_bits((nearest_ints(even * factor) & 0xFFFF) |
                       shifted_up(nearest_ints(odd * factor), 16));
    };
    const bool edge = t.node.flag;
    for (int pair = 0; pair < in.channels / 2; ++pair) {
      const float *even = in.channel(2 * pair), *odd = in.channel(2 * pair + 1);
      const auto padding = [&](int x) { return edge ? words(all(even[x]), all(odd[x])) : all(0); };
      float* const to = out.channel(pair);
      for (int x = 0; x < begin; x += kWidth) store(to + x, padding(0));
      for (int x = 0; x < in.width; x += kWidth)
        store(to + begin + x, words(load(even + x), load(odd + x)));
      for (int x = end; x < out.width; x += kWidth) store(to + x, padding(in.width - 1));
    }
  }
#endif
};
