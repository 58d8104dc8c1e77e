// A convolution with no padding and a stride of one, then a clip, then the sum with any second
// input. A narrow one does twice the products in an instruction. Each of its input rows has a step
// of its own, so each kernel row is summed alone, in integers.
//
// Weights are in the order that the loops read them: group, kernel row, kernel column, word, and
// channel in the group. A word is one float, or two int16 for a pair of input channels.

constexpr int kMaxKernel = 7;

// What convolutions of every kind have in common.
struct Sliding : Operator {
  static void read_kernel(Words& words, Node& node) {
    node.rows = words.number(1, kMaxKernel);
    node.columns = words.number(1, kMaxKernel);
  }
  static Shape shape(const Node& node, const Shapes& in) {
    const Shape out{node.channels, in[0].height - node.rows + 1, in[0].width - node.columns + 1};
    return in.size() == 1 || out.same_area(in[1]) ? out : Shape{};
  }
  static Span rows(const Node& node, size_t input, int row, int) {
    return {row, input == 0 ? node.rows : 1};
  }
};

// Each output channel gets the finest step at which no kernel row's sum can leave an int32.
inline void narrow_weights(Node& node, int into, int peak) {
  const auto group = static_cast<size_t>(node.group);
  const size_t row = static_cast<size_t>(node.columns * into) * group;
  const size_t block = row * static_cast<size_t>(node.rows);
  const double room = double{INT32_MAX} / peak - node.columns * into;
  node.narrow_weights.resize(node.weights.size());
  for (size_t channel = 0; channel < node.bias.size(); ++channel) {
    const size_t start = channel / group * block, member = channel % group;
    double largest = 0, largest_sum = 0;
    for (size_t first = start; first < start + block; first += row) {
      double sum = 0;
      for (size_t i = first + member; i < first + row; i += group) {
        const double size = std::fabs(node.weights[i]);
        sum += size;
        largest = std::max(largest, size);
      }
      largest_sum = std::max(largest_sum, sum);
    }
    const int most = node.columns == 3 ? INT16_MAX / 2 : INT16_MAX;
    const double step = std::max({1e-30, largest / most, largest_sum / room});
    node.scales.push_back(static_cast<float>(step));
    const auto exact = [&](size_t tap) {
      return node.weights[start + tap * group + member] / step;
    };
    const auto whole = [&](size_t tap) -> int16_t& {
      return node.narrow_weights[start + (tap / 2 * group + member) * 2 + tap % 2];
    };
    for (size_t tap = 0; tap < block / group; ++tap)
      whole(tap) = static_cast<int16_t>(std::lrint(exact(tap)));
    // Winograd's form halves the sum of three columns. So if that is odd, the weight that was
    // nearest to a tie is rounded the other way.
    const auto apart = static_cast<size_t>(into);
    for (size_t i = 0; node.columns == 3 && i < block / group / 3; ++i) {
      const size_t u = i / apart * 3 * apart + i % apart, v = u + apart, w = v + apart;
      if ((whole(u) + whole(v) + whole(w)) % 2 == 0) continue;
      const size_t tap = std::max({u, v, w}, [&](size_t a, size_t b) {
        return std::fabs(exact(a) - whole(a)) < std::fabs(exact(b) - whole(b));
      });
      exact(tap) > whole(tap) ? ++whole(tap) : --whole(tap);
    }
  }
  node.weights = {};
}

// The weights that neighbouring positions share, as products.hpp has them: for a kernel row of two
// columns, a column of u + v, and for three, columns of s and of t. None if one is past int16, or
// if the difference of two values may be.
inline std::vector<int16_t> summed_columns(const Node& node, int into, int peak) {
  if ((node.columns != 2 && node.columns != 3) || 2 * peak > INT16_MAX) return {};
  const auto column = static_cast<size_t>(into * node.group);
  const auto columns = static_cast<size_t>(node.columns);
  std::vector<int16_t> sums(node.narrow_weights.size() / columns * (columns - 1));
  for (size_t i = 0; i < sums.size(); ++i) {
    const int16_t* u =
        &node.narrow_weights[i / column / (columns - 1) * columns * column + i % column];
    const int v = columns == 3 && i / column % 2 == 1 ? -u[column] : u[column];
    const int sum = columns == 2 ? u[0] + v : (u[0] + v + u[2 * column]) / 2;
    if (std::abs(sum) > INT16_MAX) return {};
    sums[i] = static_cast<int16_t>(sum);
  }
  return sums;
}

// The words of a channel's kernel row are `node.group` apart.
template <bool narrow>
const char* weights_for(const Node& node, int words, int channel, int dy) {
  const void* all = node.weights.data();
  if (narrow) all = node.narrow_weights.data();
  const int row = channel / node.group * node.rows + dy;
  return static_cast<const char*>(all) +
         4 * (row * node.columns * words * node.group + channel % node.group);
}

#ifdef NIC_SIMD
#include "rows/operators/products.hpp"
#endif

template <bool narrow>
struct Convolution : Sliding {
  static constexpr Role kRole = narrow ? Role::kTakesNarrow : Role::kPlain;

  // The file has PyTorch's order: output channel, input channel, kernel row, kernel column.
  static bool read(Words& words, Node& node, const Sources& in) {
    if (in.size() != 1 && (in.size() != 2 || in[1]->channels != node.channels)) return false;
    read_kernel(words, node);
    read_bounds(words, node);
    const int into = narrow ? 2 * (in[0]->channels - 1) : in[0]->channels;
    const int taps = node.rows * node.columns;
    // Six at a time need fewer loads for each product, which is worth a few idle channels.
    const int group = node.group = round_up(node.channels, 6) * 15 <= node.channels * 16 ? 6 : 4;
    const std::vector<float> stored = words.many<float>(node.channels * into * taps);
    node.bias = words.many<float>(node.channels);
    node.bias.resize(static_cast<size_t>(round_up(node.channels, group)));
    node.weights.resize(node.bias.size() * static_cast<size_t>(into * taps));
    const float* next = stored.data();
    for (int out = 0; out < node.channels; ++out) {
      float* first = node.weights.data() + out / group * taps * into * group + out % group;
      for (int c = 0; c < into; ++c) {
        for (int tap = 0; tap < taps; ++tap, ++next) {
          require(std::isfinite(*next), "a weight is not finite");
          first[(tap * into + c) * group] = *next;
          node.used_taps |= uint64_t{*next != 0} << tap;
        }
      }
    }
    if (narrow) {
      narrow_weights(node, into, in[0]->peak);
      node.summed_weights = summed_columns(node, into, in[0]->peak);
      // A group's weights may be loaded as a whole register.
      node.narrow_weights.resize(node.narrow_weights.size() + 2 * kWidest);
    }
    return true;
  }

  static float plain_row(const Task& t, int c, int x, int dy) {
    const Row& in = t.in[dy];
    const int words = in.channels - narrow;
    const char* weight = weights_for<narrow>(t.node, words, c, dy);
    float sum = 0;
    int64_t whole = 0;
    for (int dx = 0; dx < t.node.columns; ++dx) {
      for (int word = 0; word < words; ++word, weight += 4 * t.node.group) {
        std::conditional_t<narrow, int16_t[2], float> a, b;
        std::memcpy(&a, in.channel(word) + x + dx, 4);
        std::memcpy(&b, weight, 4);
        if constexpr (narrow) whole += int64_t{a[0]} * b[0] + a[1] * b[1];
        if constexpr (!narrow) sum += a * b;
      }
    }
    return narrow ? static_cast<float>(whole) * (*in.channel(words) * t.node.scales.data()[c])
                  : sum;
  }
  static void plain(const Task& t) {
    for (int c = 0; c < t.out.channels; ++c) {
      for (int x = 0; x < t.out.width; ++x) {
        float sum = t.node.bias.data()[c];
        for (int dy = 0; dy < t.node.rows; ++dy) sum += plain_row(t, c, x, dy);
        const float residual = t.count > t.node.rows ? t.in[t.node.rows].channel(c)[x] : 0;
        t.out.channel(c)[x] = clipped(sum, t.node) + residual;
      }
    }
  }
#ifdef NIC_SIMD
  static void simd(const Task& t) { Products<narrow>::row(t); }
#endif
};

using Conv = Convolution<false>;
using NarrowConv = Convolution<true>;
