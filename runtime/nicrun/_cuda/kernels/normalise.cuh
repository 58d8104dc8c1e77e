// A layer norm over the channels, whose `out` applies the gains and the biases; and a map's mean.

// A thread takes every `step`th channel from `first`. `total` sums over the threads of a position.
template <int channels, int step, typename In, typename Out, typename Total>
NIC_INLINE void normalise(const In& in, const Out& out, int first, int y, int x, float epsilon,
                          const Total& total) {
  float sum = 0, squares = 0;
  NIC_UNROLLED_BY_2 for (int c = first; c < channels; c += step) sum += in(c, y, x);
  const float mean = total(0, sum) / channels;
  NIC_UNROLLED_BY_2 for (int c = first; c < channels; c += step) {
    const float offset = in(c, y, x) - mean;
    squares = fmaf(offset, offset, squares);
  }
  const float deviation = sqrtf(total(1, squares) / channels + epsilon);
  NIC_UNROLLED_BY_2 for (int c = first; c < channels; c += step)
      out(c, y, x, (in(c, y, x) - mean) / deviation);
}

// A thread for each position.
template <int channels, typename In, typename Out>
NIC_INLINE void simple_normalise(const In& in, const Out& out, int height, int width,
                                 float epsilon) {
  each(1, height, width, [&](int, int y, int x) NIC_INLINED {
    normalise<channels, 1>(in, out, 0, y, x, epsilon, [](int, float sum) { return sum; });
  });
}

// A block takes 32 positions, and its warps share the channels.
template <int channels, typename In, typename Out>
NIC_INLINE void tiled_normalise(const In& in, const Out& out, int height, int width,
                                float epsilon) {
  struct Parts {
    float of[2][kWarps][kLanes];
  };
  NIC_SHARED(Parts, parts);
  const int warp = thread_in_block() / kLanes, lane = thread_in_block() % kLanes;
  const int position = static_cast<int>(blockIdx.x) * kLanes + lane;
  const int at = lesser(position, height * width - 1);
  const auto total = [&](int which, float own) NIC_INLINED {
    parts.of[which][warp][lane] = own;
    __syncthreads();
    float sum = 0;
    NIC_UNROLLED for (int i = 0; i < kWarps; ++i)
      sum += parts.of[which][i][lane];
    return sum;
  };
  const auto store = [&](int c, int y, int x, float value) NIC_INLINED {
    if (position == at) out(c, y, x, value);
  };
  normalise<channels, kWarps>(in, store, warp, at / width, at % width, epsilon, total);
}

// A thread for each channel. Only encoders have this, and they run on the CPU.
template <typename In, typename Out>
NIC_INLINE void mean(const In& in, const Out& out, int channels, int height, int width) {
  each(channels, 1, 1, [&](int c, int, int) NIC_INLINED {
    float total = 0;
    for (int y = 0; y < height; ++y) {
      float sum = 0;
      for (int x = 0; x < width; ++x) sum += in(c, y, x);
      total += sum;
    }
    out(c, 0, 0, total / static_cast<float>(height * width));
  });
}
