// A convolution as a product of matrices: weights (output channel, k) by values (k, position),
// where k runs over the input's channels and the kernel's rows and columns, in chunks.

constexpr int kChunk = 32;

template <int outputs_, int inputs, int rows, int columns>
struct Conv {
  static constexpr int outputs = outputs_, terms = inputs * rows * columns;
  static constexpr int chunks = (terms + kChunk - 1) / kChunk;

  template <typename In>
  static NIC_INLINE float term(const In& in, int k, int y, int x) {
    if (terms % kChunk != 0 && k >= terms) return 0;
    return in(k / (rows * columns), y + k / columns % rows, x + k % columns);
  }

  // Each chunk is summed alone, which keeps a long sum's error within the probe's.
  template <typename In>
  static NIC_INLINE float sum(const In& in, const float* weights, int c, int y, int x) {
    float total = 0;
    NIC_ROLLED for (int first = 0; first < terms; first += kChunk) {
      float part = 0;
      NIC_ROLLED for (int k = first; k < lesser(first + kChunk, terms); ++k) part =
          fmaf(term(in, k, y, x), weights[c * terms + k], part);
      total += part;
    }
    return total;
  }
};

// The reference: a thread for each result. Weights are in PyTorch's order.
template <typename Shape, typename In, typename Out>
NIC_INLINE void simple_conv(const In& in, const Out& out, int height, int width,
                            const float* weights) {
  each(Shape::outputs, height, width,
       [&](int c, int y, int x) NIC_INLINED { out(c, y, x, Shape::sum(in, weights, c, y, x)); });
}

// True FP32, and the very sums of the reference. A block takes 32 positions, one for each lane,
// and each of its warps takes 4 * `fours` channels. Weights are (block, k, channel in the block).
template <typename Shape, int fours, typename In, typename Out>
NIC_INLINE void tiled_conv(const In& in, const Out& out, int height, int width,
                           const Four* weights) {
  constexpr int each_k = kChunk / kWarps;
  struct Tiles {  // Two of each, so that one is filled while the other is read.
    Four weights[2][fours * kThreads];
    float values[2][kChunk][kLanes];
  };
  NIC_SHARED(Tiles, tiles);
  const int thread = thread_in_block(), warp = thread / kLanes, lane = thread % kLanes;
  const int group = static_cast<int>(blockIdx.y);
  const int position = static_cast<int>(blockIdx.x) * kLanes + lane;
  const int at = lesser(position, height * width - 1), y = at / width, x = at % width;
  weights += group * Shape::chunks * fours * kThreads + thread;

  Four sums[fours] = {};
  NIC_ROLLED for (int chunk = 0; chunk <= Shape::chunks; ++chunk) {
    Four next_weights[fours] = {};
    float next_values[each_k] = {};
    if (chunk < Shape::chunks) {
      NIC_UNROLLED for (int i = 0; i < fours; ++i)
        next_weights[i] = weights[(chunk * fours + i) * kThreads];
      NIC_UNROLLED for (int i = 0; i < each_k; ++i)
        next_values[i] = Shape::term(in, chunk * kChunk + warp * each_k + i, y, x);
    }
    if (chunk > 0) {
      const int last = (chunk - 1) % 2;
      Four part[fours] = {};
      NIC_UNROLLED_BY_8 for (int k = 0; k < kChunk; ++k) {
        const float value = tiles.values[last][k][lane];
        NIC_UNROLLED for (int i = 0; i < fours; ++i) {
          const Four weight = tiles.weights[last][(k * kWarps + warp) * fours + i];
          NIC_UNROLLED for (int j = 0; j < 4; ++j)
            part[i].at[j] = fmaf(value, weight.at[j], part[i].at[j]);
        }
      }
      NIC_UNROLLED for (int i = 0; i < fours; ++i) {
        NIC_UNROLLED for (int j = 0; j < 4; ++j)
          sums[i].at[j] += part[i].at[j];
      }
    }
    if (chunk == Shape::chunks) break;
    NIC_UNROLLED for (int i = 0; i < fours; ++i)
      tiles.weights[chunk % 2][i * kThreads + thread] = next_weights[i];
    NIC_UNROLLED for (int i = 0; i < each_k; ++i)
      tiles.values[chunk % 2][warp * each_k + i][lane] = next_values[i];
    __syncthreads();
  }

  // The sums go by way of the idle tile, so that `out` is compiled four times and not sixteen.
  Four* const held = tiles.weights[Shape::chunks % 2] + thread;
  NIC_UNROLLED for (int i = 0; i < fours; ++i)
    held[i * kThreads] = sums[i];
  if (position != at) return;
  NIC_ROLLED for (int i = 0; i < fours; ++i) {
    const Four four = held[i * kThreads];
    NIC_UNROLLED for (int j = 0; j < 4; ++j) {
      const int c = ((group * kWarps + warp) * fours + i) * 4 + j;
      if (c < Shape::outputs) out(c, y, x, four.at[j]);
    }
  }
}
