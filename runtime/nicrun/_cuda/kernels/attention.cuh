// Attention within 8x8 windows. The input's thirds are the queries, the keys and the values.
// A block takes one head of one window, and a thread takes one query.

constexpr int kSide = 8, kPlaces = kSide * kSide, kOffsets = 2 * kSide - 1;

template <int channels, int heads, int shift>
struct Window {
  static constexpr int size = channels / heads;

  NIC_INLINE Window(int height_, int width_)
      : height(height_),
        width(width_),
        top(static_cast<int>(blockIdx.y) * kSide - shift),
        left(static_cast<int>(blockIdx.x) * kSide - shift),
        head(static_cast<int>(blockIdx.z)) {}

  // A shifted window may reach past the map.
  NIC_INLINE bool has(int place) const {
    return inside(top + place / kSide, height) && inside(left + place % kSide, width);
  }
  template <typename In>
  NIC_INLINE float read(const In& in, int third, int d, int place) const {
    const int y = nearest(top + place / kSide, height), x = nearest(left + place % kSide, width);
    return only_if(has(place), in(third * channels + head * size + d, y, x));
  }
  template <typename Out>
  NIC_INLINE void write(const Out& out, int d, int place, float value) const {
    if (has(place)) out(head * size + d, top + place / kSide, left + place % kSide, value);
  }
  // From the product of a query and a key.
  NIC_INLINE float score(float product, const float* biases, int query, int key) const {
    const int down = query / kSide - key / kSide, across = query % kSide - key % kSide;
    const float bias = biases[(head * kOffsets + down + kSide - 1) * kOffsets + across + kSide - 1];
    return has(key) ? product / sqrtf(static_cast<float>(size)) + bias : -3.4e38f;
  }

  int height, width, top, left, head;
};

template <int channels, int heads, int shift, typename In, typename Out>
NIC_INLINE void simple_attention(const In& in, const Out& out, int height, int width,
                                 const float* biases) {
  const Window<channels, heads, shift> window(height, width);
  const int own = thread_in_block();
  float scores[kPlaces], highest = -3.4e38f, total = 0;
  NIC_ROLLED for (int key = 0; key < kPlaces; ++key) {
    float sum = 0;
    NIC_ROLLED for (int d = 0; d < window.size; ++d) sum =
        fmaf(window.read(in, 0, d, own), window.read(in, 1, d, key), sum);
    highest = fmaxf(highest, scores[key] = window.score(sum, biases, own, key));
  }
  NIC_ROLLED for (int key = 0; key < kPlaces; ++key) total += scores[key] =
      expf(scores[key] - highest);
  NIC_ROLLED for (int d = 0; d < window.size; ++d) {
    float sum = 0;
    NIC_ROLLED for (int key = 0; key < kPlaces; ++key) sum =
        fmaf(scores[key], window.read(in, 2, d, key), sum);
    window.write(out, d, own, sum / total);
  }
}

// The keys, and then the values, pass through shared memory some channels at a time. The scores
// stay in registers.
template <int channels, int heads, int shift, typename In, typename Out>
NIC_INLINE void tiled_attention(const In& in, const Out& out, int height, int width,
                                const float* biases) {
  constexpr int size = channels / heads, held = size < 32 ? size : 32;
  struct Tile {
    Four of[held][kPlaces / 4];
  };
  NIC_SHARED(Tile, tile);
  const Window<channels, heads, shift> window(height, width);
  const int own = thread_in_block();
  const auto through = [&](int third, const auto& use) NIC_INLINED {
    NIC_ROLLED for (int first = 0; first < size; first += held) {
      const int count = lesser(held, size - first);
      __syncthreads();
      NIC_UNROLLED_BY_2 for (int i = 0; i < count; ++i) tile.of[i][own / 4].at[own % 4] =
          window.read(in, third, first + i, own);
      __syncthreads();
      NIC_ROLLED for (int i = 0; i < count; ++i) use(first + i, tile.of[i]);
    }
  };
  float scores[kPlaces] = {}, highest = -3.4e38f, total = 0;
  through(1, [&](int d, const Four* keys) NIC_INLINED {
    const float query = window.read(in, 0, d, own);
    NIC_UNROLLED for (int key = 0; key < kPlaces; ++key)
      scores[key] = fmaf(query, keys[key / 4].at[key % 4], scores[key]);
  });
  NIC_UNROLLED for (int key = 0; key < kPlaces; ++key)
    highest = fmaxf(highest, scores[key] = window.score(scores[key], biases, own, key));
  NIC_UNROLLED for (int key = 0; key < kPlaces; ++key)
    total += scores[key] = expf(scores[key] - highest);
  through(2, [&](int d, const Four* values) NIC_INLINED {
    float sum = 0;
    NIC_UNROLLED for (int key = 0; key < kPlaces; ++key)
      sum = fmaf(scores[key], values[key / 4].at[key % 4], sum);
    window.write(out, d, own, sum / total);
  });
}
