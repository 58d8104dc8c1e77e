// A convolution with FP16 products and FP32 sums, on tensor cores.

struct alignas(16) Fragment {  // A lane's share of 16x16 weights. Each word is two halves.
  unsigned at[4];
};

#ifdef __CUDACC__  // A host's compiler gets these two from the tests' twin.
NIC_INLINE unsigned halves(float low, float high) {
  unsigned word;
  asm("{ .reg .f16 l, h; cvt.rn.f16.f32 l, %1; cvt.rn.f16.f32 h, %2; mov.b32 %0, {l, h}; }"
      : "=r"(word)
      : "f"(low), "f"(high));
  return word;
}

// A warp adds a (16x16) times b (16x8) to the sums. Where a lane's number is 4g + t, it holds
//   a: rows g, g + 8, g, g + 8 at columns 2t, 2t, 2t + 8, 2t + 8, each with the next column;
//   b: column g at rows 2t and 2t + 8, each with the next row;
//   sums: rows g, g, g + 8, g + 8 at columns 2t, 2t + 1, 2t, 2t + 1.
NIC_INLINE void warp_product(float (&sums)[4], const unsigned (&a)[4], const unsigned (&b)[2]) {
#if __CUDA_ARCH__ >= 800
  asm volatile(
      "mma.sync.aligned.m16n8k16.row.col.f32.f16.f16.f32 "
      "{%0, %1, %2, %3}, {%4, %5, %6, %7}, {%8, %9}, {%0, %1, %2, %3};"
      : "+f"(sums[0]), "+f"(sums[1]), "+f"(sums[2]), "+f"(sums[3])
      : "r"(a[0]), "r"(a[1]), "r"(a[2]), "r"(a[3]), "r"(b[0]), "r"(b[1]));
#elif __CUDA_ARCH__ >= 750
  NIC_UNROLLED for (int i = 0; i < 2; ++i) {
    asm volatile(
        "mma.sync.aligned.m16n8k8.row.col.f32.f16.f16.f32 "
        "{%0, %1, %2, %3}, {%4, %5}, {%6}, {%0, %1, %2, %3};"
        : "+f"(sums[0]), "+f"(sums[1]), "+f"(sums[2]), "+f"(sums[3])
        : "r"(a[2 * i]), "r"(a[2 * i + 1]), "r"(b[i]));
  }
#endif
}
#endif

// A block takes 64 positions, and each of its first `warps` warps takes 16 channels. Fragments are
// (16 channels, 16 of k, lane), of each channel's weights over its scale. A sum that FP16 cannot
// hold is made again from `weights`, as the reference makes it.
template <typename Shape, int warps, typename In, typename Out>
NIC_INLINE void half_conv(const In& in, const Out& out, int height, int width,
                          const Fragment* fragments, const float* scales, const float* weights) {
  constexpr int positions = 64, teams = kThreads / positions, steps = kChunk / 16;
  constexpr int pitch = positions + 8;  // So that a warp's lanes meet different banks.
  union Tiles {
    unsigned pairs[2][kChunk / 2][pitch];
    float sums[16 * warps][pitch];
  };
  NIC_SHARED(Tiles, tiles);
  const int thread = thread_in_block(), warp = thread / kLanes, lane = thread % kLanes;
  const int g = lane / 4, t = lane % 4, team = thread / positions, own = thread % positions;
  const int first_tile = static_cast<int>(blockIdx.y) * warps;
  const int position = static_cast<int>(blockIdx.x) * positions + own;
  const int at = lesser(position, height * width - 1), y = at / width, x = at % width;
  fragments += (first_tile + lesser(warp, warps - 1)) * Shape::chunks * steps * kLanes + lane;

  float sums[positions / 8][4] = {};
  NIC_ROLLED for (int chunk = 0; chunk < Shape::chunks; ++chunk) {
    Fragment a[steps];
    NIC_UNROLLED for (int step = 0; step < steps; ++step)
      a[step] = fragments[(chunk * steps + step) * kLanes];
    auto& pairs = tiles.pairs[chunk % 2];
    NIC_UNROLLED_BY_2 for (int i = 0; i < kChunk / 2 / teams; ++i) {
      const int pair = i * teams + team, k = chunk * kChunk + 2 * pair;
      pairs[pair][own] = halves(Shape::term(in, k, y, x), Shape::term(in, k + 1, y, x));
    }
    __syncthreads();
    if (warp >= warps) continue;
    NIC_UNROLLED for (int step = 0; step < steps; ++step) {
      NIC_UNROLLED for (int n = 0; n < positions / 8; ++n) {
        const unsigned b[2] = {pairs[8 * step + t][8 * n + g], pairs[8 * step + t + 4][8 * n + g]};
        warp_product(sums[n], a[step].at, b);
      }
    }
  }

  // The sums change hands, so that neighbouring lanes store neighbouring positions.
  __syncthreads();
  if (warp < warps) {
    NIC_UNROLLED for (int n = 0; n < positions / 8; ++n) {
      NIC_UNROLLED for (int i = 0; i < 4; ++i)
        tiles.sums[16 * warp + g + i / 2 * 8][8 * n + 2 * t + i % 2] = sums[n][i];
    }
  }
  __syncthreads();
  if (position != at) return;
  const int count = lesser(16 * warps, Shape::outputs - 16 * first_tile);
  bool overflowed = false;
  NIC_UNROLLED_BY_2 for (int row = team; row < count; row += teams) {
    const int c = 16 * first_tile + row;
    const float sum = tiles.sums[row][own] * scales[c];
    overflowed |= !(fabsf(sum) <= 3.4e38f);
    out(c, y, x, sum);
  }
  if (!overflowed) return;
  NIC_ROLLED for (int c = 16 * first_tile + team; c < 16 * first_tile + count; c += teams)
      out(c, y, x, Shape::sum(in, weights, c, y, x));
}
