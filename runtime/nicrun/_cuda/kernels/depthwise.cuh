// A convolution of each channel by itself, for kernels too large to run inside their readers.

template <int rows, int columns, typename In, typename Out>
NIC_INLINE void simple_depthwise(const In& in, const Out& out, int channels, int height, int width,
                                 const float* weights, const float* bias) {
  each(channels, height, width, [&](int c, int y, int x) NIC_INLINED {
    out(c, y, x, depthwise<rows, columns>(in, weights, bias[c], c, y, x));
  });
}

// A block takes 8 rows of 32 results of one channel, and reads each value under them once.
template <int rows, int columns, typename In, typename Out>
NIC_INLINE void tiled_depthwise(const In& in, const Out& out, int, int height, int width,
                                const float* weights, const float* bias) {
  constexpr int down = kWarps + rows - 1, across = kLanes + columns - 1;
  struct Tile {
    float values[down][across];
  };
  NIC_SHARED(Tile, tile);
  const int thread = thread_in_block(), c = static_cast<int>(blockIdx.z);
  const int top = static_cast<int>(blockIdx.y) * kWarps;
  const int left = static_cast<int>(blockIdx.x) * kLanes;
  NIC_ROLLED for (int i = thread; i < down * across; i += kThreads) {
    const int y = i / across, x = i % across;
    tile.values[y][x] =
        in(c, lesser(top + y, height + rows - 2), lesser(left + x, width + columns - 2));
  }
  __syncthreads();
  const int y = thread / kLanes, x = thread % kLanes;
  if (top + y >= height || left + x >= width) return;
  const auto held = [&](int, int row, int column) NIC_INLINED { return tile.values[row][column]; };
  out(c, top + y, left + x, depthwise<rows, columns>(held, weights, bias[c], c, y, x));
}
