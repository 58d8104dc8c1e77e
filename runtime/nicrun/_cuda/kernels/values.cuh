// What the generated text calls for single values, and the kernel that only stores them.
//
// A map is a function of (channel, row, column). A kernel is handed such a function for its input,
// so moves and pointwise operators run inside their readers. It is handed another that stores.

#ifdef __CUDACC__  // A host's compiler gets these from the tests' twin.
#define NIC_SHARED(Type, name) __shared__ Type name
#define NIC_UNROLLED _Pragma("unroll")
#define NIC_UNROLLED_BY_2 _Pragma("unroll 2")
#define NIC_UNROLLED_BY_8 _Pragma("unroll 8")
#define NIC_ROLLED _Pragma("unroll 1")
#endif
#define NIC_INLINE __device__ __forceinline__
#define NIC_INLINED __attribute__((always_inline))

constexpr int kThreads = 256, kLanes = 32, kWarps = kThreads / kLanes;

struct alignas(16) Four {
  float at[4];
};

NIC_INLINE int thread_in_block() { return static_cast<int>(threadIdx.x); }
NIC_INLINE int thread_in_row() { return static_cast<int>(blockIdx.x * kThreads + threadIdx.x); }
NIC_INLINE int lesser(int a, int b) { return a < b ? a : b; }
NIC_INLINE int nearest(int place, int size) { return place < 0 ? 0 : lesser(place, size - 1); }
NIC_INLINE bool inside(int place, int size) { return place >= 0 && place < size; }
// Unlike `?:`, it loads either way, so that a thread's loads need not wait for each other.
NIC_INLINE float only_if(bool wanted, float value) { return wanted ? value : 0.0f; }

// A NaN passes through.
NIC_INLINE float clip(float x, float low, float high) {
  const float raised = low > x ? low : x;
  return high < raised ? high : raised;
}
NIC_INLINE float gate(float x, float control, float slope) {
  const float open = 1 - slope * fabsf(control);
  return x * (open < 0 ? 0.0f : open);
}
NIC_INLINE float leaky(float x, float slope) { return x < 0 ? x * slope : x; }
NIC_INLINE float sigmoid(float x) { return 1 / (1 + expf(-x)); }
NIC_INLINE float gelu(float x) { return 0.5f * x * erfcf(-0.70710678f * x); }

// A symbol crosses as a byte, plus 128. A zero says that it fits none, and is in the whole copy.
NIC_INLINE float symbol(const unsigned char* bytes, const int* whole, int at) {
  const int small = bytes[at];
  return static_cast<float>(small ? small - 128 : whole[at]);
}

// The byte that stands for a log(scale), as kernels/coder/narrow.hpp defines it.
NIC_INLINE unsigned char code(float log_scale, float low, float places_per_unit, float lowest,
                              float highest, int margin) {
  const float raw = (log_scale - low) * places_per_unit;
  const int place = static_cast<int>(raw > lowest ? fminf(raw, highest) : lowest);
  return static_cast<unsigned char>(((place - margin) >> 20) + ((place + margin) >> 20));
}

NIC_INLINE unsigned char level(float x) {
  return static_cast<unsigned char>(rintf(x > 0 ? fminf(x, 255.0f) : 0.0f));
}

template <int rows, int columns, typename In>
NIC_INLINE float depthwise(const In& in, const float* weights, float bias, int c, int y, int x) {
  float sum = bias;
  for (int tap = 0; tap < rows * columns; ++tap) {
    const float value = in(c, y + tap / columns, x + tap % columns);
    sum = fmaf(value, weights[c * rows * columns + tap], sum);
  }
  return sum;
}

// A thread for each place of a map.
template <typename Action>
NIC_INLINE void each(int channels, int height, int width, const Action& act) {
  const int at = thread_in_row(), line = at / width;
  if (line < channels * height) act(line / height, line % height, at % width);
}
