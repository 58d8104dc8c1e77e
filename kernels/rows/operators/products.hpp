// A convolution's row on registers. It takes some positions through all groups of channels, a part
// of a kernel row at a time, and the sums wait in the output for the next part.

template <bool narrow>
struct Products {
  static constexpr int kMostWords = 192;  // At a time, so that they stay in the nearest cache.

  // Which part of the whole sum this is.
  struct Part {
    Part(const Task& t, int dy, bool starts_row, bool ends_row)
        : step(narrow ? *t.in[dy].channel(t.in[dy].channels - 1) : 1),
          first(dy == 0 && starts_row) {
      const bool last = dy == t.node.rows - 1 && ends_row;
      clips = last && !(t.node.low == -INFINITY && t.node.high == INFINITY);
      adds = last && t.count > t.node.rows;
    }

    float step;
    bool first, clips, adds;
  };

  // Words at N registers of positions, in one or more forms. Most of a latent is zeros, and words
  // that are zero at all of these positions are left out.
  template <int N, int forms>
  struct Gathered {
    Floats values[forms][kMostWords / forms][N];
    int offsets[kMostWords / forms];  // Of their weights.
    int count;
  };

  // Sums are the bits of integers, if narrow.
  template <int C, int N, int forms>
  NIC_INLINED static void add_products(Floats (&sums)[C][N], const Gathered<N, forms>& words,
                                       int form, const char* weights, size_t to_next_group = 0) {
    for (int k = 0; k < words.count; ++k) {
      const char* own = weights + words.offsets[k];
      // A published prior's weights do not stay in the cache from one row to the next.
      if constexpr (!narrow)
        __builtin_prefetch(
            reinterpret_cast<void*>(reinterpret_cast<uintptr_t>(own) + to_next_group));
      Floats values[N];
      NIC_UNROLLED for (int i = 0; i < N; ++i)
        values[i] = words.values[form][k][i];
      NIC_UNROLLED for (int c = 0; c < C; ++c) {
        const Floats weight = word_in_all(own + 4 * c);
        NIC_UNROLLED for (int i = 0; i < N; ++i) {
          sums[c][i] = narrow ? add_pairs(sums[c][i], values[i], weight)
                              : multiply_add(values[i], weight, sums[c][i]);
        }
      }
    }
  }

  template <int C, int N>
  NIC_INLINED static void add_to_output(const Task& t, const Part& part, Floats (&sums)[C][N],
                                        int channel, int x) {
    const Node& node = t.node;
    const int pitch = t.out.pitch;
    float* const to = t.out.channel(channel) + x;
    // Each choice is made once for all of the sums.
    const auto change = [&](auto by) NIC_INLINED {
      NIC_UNROLLED for (int c = 0; c < C; ++c) {
        NIC_UNROLLED for (int i = 0; i < N; ++i)
          sums[c][i] = by(sums[c][i], c, i * kWidth);
      }
    };
    const auto added = [&](Floats sum, int c, Floats earlier) {
      if (!narrow) return earlier + sum;
      return multiply_add(as_floats(bits(sum)), all(part.step * node.scales.data()[channel + c]),
                          earlier);
    };
    if (part.first) {
      change([&](Floats sum, int c, int) {
        return added(sum, c, all(node.bias.data()[channel + c]));
      });
    } else {
      change([&](Floats sum, int c, int at) { return added(sum, c, load(to + c * pitch + at)); });
    }
    if (part.clips)
      change([&](Floats sum, int, int) { return clip(sum, all(node.low), all(node.high)); });
    if (part.adds) {
      const Row residual = t.in[node.rows];
      const float* from = residual.channel(channel) + x;
      change([&](Floats sum, int c, int at) { return sum + load(from + c * residual.pitch + at); });
    }
    change([&](Floats sum, int c, int at) { return store(to + c * pitch + at, sum), sum; });
  }

  // Calls work(how many channels, the first of them, its weights for this kernel row).
  template <typename Work>
  NIC_INLINED static void for_groups(const Task& t, int dy, Work work) {
    const Node& node = t.node;
    const int words = t.in[0].channels - narrow, group = node.group;
    const int apart = 4 * group * words * node.columns * node.rows;
    const char* weights = weights_for<narrow>(node, words, 0, dy);
    for (int c = 0; c < t.out.channels; c += group, weights += apart) {
      if (group == 4) work(std::integral_constant<int, 4>{}, c, weights);
      for (int some = 0; group == 6 && some < 6; some += kChannelsOfSix)
        work(std::integral_constant<int, kChannelsOfSix>{}, c + some, weights + 4 * some);
    }
  }

  template <int N>
  static void at_positions(const Task& t, int x) {
    const Node& node = t.node;
    const int words = t.in[0].channels - narrow, total = node.columns * words, group = node.group;
    Gathered<N, 1> gathered;
    for (int dy = 0; dy < node.rows; ++dy) {
      const Row in = t.in[dy];
      for (int start = 0, dx = 0, word = 0; start < total; start += kMostWords) {
        const int end = std::min(start + kMostWords, total);
        int count = 0;
        for (int k = start; k < end; ++k) {
          Ints any = {};
          NIC_UNROLLED for (int i = 0; i < N; ++i) {
            const Floats values = load(in.channel(word) + x + dx + i * kWidth);
            gathered.values[0][count][i] = narrow ? ready_for_pairs(values) : values;
            any |= bits(values);
          }
          gathered.offsets[count] = 4 * group * k;
          count += any_set(narrow ? any : any & INT32_MAX);
          if (++word == words) word = 0, ++dx;
        }
        gathered.count = count;
        const Part part(t, dy, start == 0, end == total);
        for_groups(t, dy, [&](auto channels, int channel, const char* weights) NIC_INLINED {
          Floats sums[channels][N] = {};
          add_products(sums, gathered, 0, weights,
                       static_cast<size_t>(4 * group * total * node.rows));
          add_to_output(t, part, sums, channel, x);
        });
      }
    }
  }

  // Karatsuba's three products for four, at N registers of pairs of positions. With values a, b
  // and c, and weights u and v, a pair's sums are (u + v) b + u (a - b) and (u + v) b + v (c - b).
  // Integers that wrap around on the way still end at the same sums.
  template <int N>
  static void at_pairs(const Task& t, int x) {
    const Node& node = t.node;
    const int words = t.in[0].channels - 1, group = node.group, column = 4 * group * words;
    Gathered<N, 3> gathered;
    for (int dy = 0; dy < node.rows; ++dy) {
      const Row in = t.in[dy];
      int count = 0;
      for (int word = 0; word < words; ++word) {
        Ints any = {};
        NIC_UNROLLED for (int i = 0; i < N; ++i) {
          const float* from = in.channel(word) + x + 2 * i * kWidth;
          const Floats left = load(from), right = load(from + kWidth);
          const Floats a = dealt<0>(left, right), b = dealt<1>(left, right),
                       c = dealt<1>(load(from + 1), load(from + kWidth + 1));
          gathered.values[0][count][i] = ready_for_pairs(b);
          gathered.values[1][count][i] = ready_for_pairs(less_pairs(a, b));
          gathered.values[2][count][i] = ready_for_pairs(less_pairs(c, b));
          any |= bits(a) | bits(b) | bits(c);
        }
        gathered.offsets[count] = 4 * group * word;
        count += any_set(any);
      }
      gathered.count = count;
      const Part part(t, dy, true, true);
      for_groups(t, dy, [&](auto channels, int channel, const char* weights) NIC_INLINED {
        constexpr int C = decltype(channels)::value, size = C == 4 ? 4 : 6;  // Of the group.
        const int first = (channel / size * node.rows + dy) * size * words + channel % size;
        const auto* summed = reinterpret_cast<const char*>(node.summed_weights.data() + 2 * first);
        Floats sums[C][N] = {}, shared[C][N], even[C][N];
        add_products(sums, gathered, 0, summed);
        copy_sums(sums, shared);
        add_products(sums, gathered, 1, weights);
        copy_sums(sums, even);
        copy_sums(shared, sums);
        add_products(sums, gathered, 2, weights + column);
        NIC_UNROLLED for (int i = 0; i < N; ++i) {
          Floats both[C][2];
          NIC_UNROLLED for (int c = 0; c < C; ++c) {
            both[c][0] = undealt<0>(even[c][i], sums[c][i]);
            both[c][1] = undealt<1>(even[c][i], sums[c][i]);
          }
          add_to_output(t, part, both, channel, x + 2 * i * kWidth);
        }
      });
    }
  }
  template <int C, int N>
  NIC_INLINED static void copy_sums(const Floats (&from)[C][N], Floats (&to)[C][N]) {
    NIC_UNROLLED for (int c = 0; c < C; ++c) {
      NIC_UNROLLED for (int i = 0; i < N; ++i)
        to[c][i] = from[c][i];
    }
  }

  // One position, with a group's channels side by side in a register.
  static void at_position(const Task& t, int x) {
    const int words = t.in[0].channels - 1, group = t.node.group, columns = t.node.columns;
    for (int dy = 0; dy < t.node.rows; ++dy) {
      const Row in = t.in[dy];
      const Part part(t, dy, true, true);
      for_groups(t, dy, [&](auto channels, int channel, const char* weights) NIC_INLINED {
        constexpr int C = decltype(channels)::value, registers = round_up(C, kWidth) / kWidth;
        Floats beside[registers] = {}, sums[C][1];
        for (int dx = 0; dx < columns; ++dx) {
          for (int word = 0; word < words; ++word, weights += 4 * group) {
            const Floats value = word_in_all(in.channel(word) + x + dx);
            NIC_UNROLLED for (int i = 0; i < registers; ++i) {
              beside[i] =
                  add_pairs(beside[i], ready_for_pairs(load(weights + 4 * kWidth * i)), value);
            }
          }
        }
        NIC_UNROLLED for (int c = 0; c < C; ++c)
          sums[c][0] = word_in_all(reinterpret_cast<const char*>(beside) + 4 * c);
        add_to_output(t, part, sums, channel, x);
      });
    }
  }

  template <int N>
  static void between(const Task& t, int x, int end) {
    for (; x + (N - 1) * kWidth < end; x += N * kWidth) {
      // A padded row ends in one more register, which by itself would take twice its share of
      // the time. The widest set has the room to take it along.
      if constexpr (kWidth == kWidest && N == kRegistersOfPositions) {
        if (round_up(end - x, kWidth) == (N + 1) * kWidth) return at_positions<N + 1>(t, x);
      }
      at_positions<N>(t, x);
    }
    if constexpr (N > 1) between<N - 1>(t, x, end);
  }

  // Returns how far it came. It takes two registers or more, so that they share each weight.
  template <int N>
  static int in_pairs(const Task& t, int x, int end) {
    for (; x + (2 * N - 1) * kWidth < end; x += 2 * N * kWidth) at_pairs<N>(t, x);
    if constexpr (N > 2) return in_pairs<N - 1>(t, x, end);
    return x;
  }

  static void row(const Task& t) {
    constexpr int N = kRegistersOfPositions;
    int x = 0, end = t.out.width;
    if constexpr (narrow) {
      // An upsampling's row is one position longer than a whole number of registers.
      if (end % kWidth == 1) at_position(t, --end);
      if (!t.node.summed_weights.empty() && t.in[0].channels - 1 <= kMostWords / 3)
        x = in_pairs<N>(t, x, end);
    }
    between<N>(t, x, end);
  }
};
