// A layer norm over the channels.
struct Normalise : Operator {
  static bool read(Words& words, Node& node, const Sources& in) {
    node.constant = words.one<float>();
    node.weights = words.many<float>(node.channels);
    node.bias = words.many<float>(node.channels);
    return Operator::read(words, node, in);
  }

  static void plain(const Task& t) {
    const Row& in = t.in[0];
    const auto count = static_cast<float>(in.channels);
    for (int x = 0; x < in.width; ++x) {
      float mean = 0, squares = 0;
      for (int c = 0; c < in.channels; ++c) mean += in.channel(c)[x];
      mean /= count;
      for (int c = 0; c < in.channels; ++c) {
        squares += (in.channel(c)[x] - mean) * (in.channel(c)[x] - mean);
      }
      const float deviation = std::sqrt(squares / count + t.node.constant);
      for (int c = 0; c < in.channels; ++c) {
        t.out.channel(c)[x] = (in.channel(c)[x] - mean) / deviation * t.node.weights.data()[c] +
                              t.node.bias.data()[c];
      }
    }
  }

#ifdef NIC_SIMD
  // A cache line of positions at a time, whose channels meanwhile stay in the nearest cache.
  static void simd(const Task& t) {
    constexpr int n = kWidest / kWidth;
    const int channels = t.out.channels, pitch = t.in[0].pitch, out_pitch = t.out.pitch;
    const Floats share = all(1 / static_cast<float>(channels));
    const float *gains = t.node.weights.data(), *biases = t.node.bias.data();
    for (int x = 0; x < t.out.width; x += kWidest) {
      const float* const from = t.in[0].data + x;
      float* const to = t.out.data + x;
      Floats mean[n] = {}, factor[n] = {};
      for (int c = 0; c < channels; ++c) {
        NIC_UNROLLED for (int i = 0; i < n; ++i)
          mean[i] += load(from + c * pitch + i * kWidth);
      }
      for (Floats& sum : mean) sum *= share;
      for (int c = 0; c < channels; ++c) {
        NIC_UNROLLED for (int i = 0; i < n; ++i) {
          const Floats centred = load(from + c * pitch + i * kWidth) - mean[i];
          factor[i] = multiply_add(centred, centred, factor[i]);
        }
      }
      for (Floats& sum : factor)
        sum = all(1) / root(multiply_add(sum, share, all(t.node.constant)));
      for (int c = 0; c < channels; ++c) {
        NIC_UNROLLED for (int i = 0; i < n; ++i) {
          const int at = i * kWidth;
          const Floats normal = (load(from + c * pitch + at) - mean[i]) * factor[i];
          store(to + c * out_pitch + at, multiply_add(normal, all(gains[c]), all(biases[c])));
        }
      }
    }
  }
#endif
};
