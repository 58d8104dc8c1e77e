// The operators at a program's ends: they take and give the caller's arrays, or constants.

#ifdef NIC_SIMD
// The caller's arrays have no room to spare, so the last register overlaps the one before.
template <bool from_ints>
void copy_exactly(const float* from, float* to, int count) {
  for (int x = 0; x < count; x += kWidth) {
    const int at = std::min(x, count - kWidth);
    store(to + at, from_ints ? as_floats(bits(load(from + at))) : load(from + at));
  }
}
#endif

struct Input : Operator {
  static constexpr Role kRole = Role::kInput;

  static bool read(Words& words, Node& node, const Sources& in) {
    node.argument = words.number(0, kMaxNodes);
    node.type = static_cast<Type>(words.number(0, 2));
    return in.empty() && (node.type != Type::kPixels || node.channels == 3);
  }
  static void from_pixels(const Task& t) {
    const uint8_t* const rgb = t.array->canvas.at(t.row, 0);
    float *const red = t.out.channel(0), *const green = t.out.channel(1),
                 *const blue = t.out.channel(2);
    for (int x = 0, width = t.out.width; x < width; ++x) {
      red[x] = rgb[3 * x];
      green[x] = rgb[3 * x + 1];
      blue[x] = rgb[3 * x + 2];
    }
  }
  static void plain(const Task& t) {
    const Array& from = *t.array;
    if (t.node.type == Type::kPixels) return from_pixels(t);
    const bool is_int = t.node.type == Type::kInt;
    for (int c = 0; c < t.out.channels; ++c) {
      for (int x = 0; x < t.out.width; ++x) {
        t.out.channel(c)[x] = !from.data ? 0
                              : is_int   ? static_cast<float>(from.line<int32_t>(c, t.row)[x])
                                         : from.line<float>(c, t.row)[x];
      }
    }
  }
#ifdef NIC_SIMD
  static void simd(const Task& t) {
    const Array& from = *t.array;
    if (!from.data) return fill(t.out, 0);
    if (t.out.width < kWidth || t.node.type == Type::kPixels) return plain(t);
    for (int c = 0; c < t.out.channels; ++c) {
      const float* line = from.line<float>(c, t.row);
      if (t.node.type == Type::kInt) copy_exactly<true>(line, t.out.channel(c), t.out.width);
      if (t.node.type == Type::kFloat) copy_exactly<false>(line, t.out.channel(c), t.out.width);
    }
  }
#endif
};

struct Output : Operator {
  static constexpr Role kRole = Role::kOutput;

  static bool read(Words& words, Node& node, const Sources& in) {
    node.argument = words.number(0, kMaxNodes);
    return Operator::read(words, node, in);
  }
  static void plain(const Task& t) {
    for (int c = 0; c < t.out.channels; ++c) {
      std::copy_n(t.in[0].channel(c), t.out.width, t.array->line<float>(c, t.row));
    }
  }
#ifdef NIC_SIMD
  static void simd(const Task& t) {
    if (t.out.width < kWidth) return plain(t);
    for (int c = 0; c < t.out.channels; ++c) {
      copy_exactly<false>(t.in[0].channel(c), t.array->line<float>(c, t.row), t.out.width);
    }
  }
#endif
};

// Rounds to the nearest level, or to the even one at a tie, within 0...255. A NaN is 0.
struct Pixels : Operator {
  static constexpr Role kRole = Role::kPixels;

  static bool read(Words& words, Node& node, const Sources& in) {
    return Output::read(words, node, in) && node.channels == 3;
  }
  static void plain_from(const Task& t, int first) {
    const Canvas& canvas = t.array->canvas;
    for (int x = first; x < canvas.width; ++x) {
      float rgb[3];
      for (int c = 0; c < 3; ++c) {
        const float value = t.in[0].channel(c)[t.array->left + x];
        rgb[c] = value > 0 ? std::min(value, 255.0f) : 0;
      }
      const auto level = [&](int c) { return static_cast<int>(std::nearbyint(rgb[c])); };
      uint8_t* const to = canvas.at(t.row - t.array->top, x);
      canvas.finer != 0 ? canvas.put_finely(to, rgb) : canvas.put(to, level(0), level(1), level(2));
    }
  }
  static void plain(const Task& t) { plain_from(t, 0); }
#ifdef NIC_SIMD
  static void simd(const Task& t) {
    const Canvas canvas = t.array->canvas;
    const Row in = t.in[0];
    int x = 0;
    for (; x + kWidth <= canvas.width && canvas.finer == 0; x += kWidth) {
      Ints rgb[3];
      for (int c = 0; c < 3; ++c) {
        const Floats value = load(in.channel(c) + t.array->left + x);
        rgb[c] = nearest_ints(lesser(greater(value, all(0)), all(255)));
      }
      if (canvas.gray) rgb[0] = rgb[1] = rgb[2] = (rgb[0] + rgb[1] + rgb[2] + 1) * 21846 >> 16;
      const Ints words =
          canvas.channels == 2 ? rgb[0] | 0xFF00 : rgb[0] | rgb[1] << 8 | rgb[2] << 16 | ~0xFFFFFF;
      uint8_t* const to = canvas.at(t.row - t.array->top, x);
      if (canvas.channels == 4) std::memcpy(to, &words, sizeof words);
      if (canvas.channels == 3) store_triples(to, words & 0xFFFFFF);
      if (canvas.channels == 2) scatter<2>(to, words);
      if (canvas.channels == 1) scatter<1>(to, words);
    }
    plain_from(t, x);
  }
  template <int size>
  static void scatter(uint8_t* to, Ints words) {
    int32_t each[kWidth];
    std::memcpy(each, &words, sizeof words);
    NIC_UNROLLED for (int i = 0; i < kWidth; ++i)
      std::memcpy(to + size * i, each + i, size);
  }
  // Four pixels fill three words. Each word has the end of one pixel and the start of the next.
  template <int next>
  struct PixelOfWord {
    static constexpr int of(int word) { return word * 4 / 3 + next; }
  };
  static void store_triples(uint8_t* to, Ints pixels) {
    const Floats each = from_bits(pixels);
    const auto spent = (Unsigned)(lane_numbers() % 3 * 8);
    const Unsigned words = (Unsigned)mixed<PixelOfWord<0>>(each, each, Lanes{}) >> spent |
                           (Unsigned)mixed<PixelOfWord<1>>(each, each, Lanes{}) << (24 - spent);
    std::memcpy(to, &words, 3 * kWidth);
  }
#endif
};

struct Constant : Operator {
  static bool read(Words& words, Node& node, const Sources& in) {
    node.weights = words.many<float>(node.channels);
    return in.empty();
  }
  static Shape shape(const Node& node, const Shapes&) { return {node.channels, 1, 1}; }
  static void plain(const Task& t) {
    for (int c = 0; c < t.out.channels; ++c) *t.out.channel(c) = t.node.weights.data()[c];
  }
  static void simd(const Task& t) { plain(t); }
};
