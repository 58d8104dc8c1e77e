// A convolution's row on registers. It takes some positions through all groups of channels, a part
// of a kernel row at a time, and the sums wait in the output for the next part.

template <bool narrow>
struct Products {
  static constexpr int kMostWords = 192;      // At a time, so that they stay in the nearest cache.
  static constexpr int kLargeRow = 12 << 10;  // Floats.

  // Which part of the whole sum this is.
  struct Part {
    Part(const Task& t, int dy, bool starts_row, bool ends_row)
        : step(narrow ? *t.in[dy].channel(t.in[dy].channels - 1) : 1),
          first(dy == 0 && starts_row) {
      const bool last = dy == t.node.rows - 1 && ends_row;
      clips = last && !(t.node.low == -INFINITY && t.node.high == INFINITY);
      adds = last && t.count > t.node.rows;
      fetches = starts_row && t.out.channels * t.out.pitch >= kLargeRow;
    }

    float step;
    bool first, clips, adds, fetches;
  };

  // Words at N registers of positions, in one or more forms. Most of a latent is zeros, and words
  // that are zero at all of these positions are left out, as are those under a kernel's mask.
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

  // Large rows leave the cache between their uses, and have too many channels for the processor to
  // follow. So each group asks for its own outputs, and for its share of the next positions'
  // inputs.
  template <int C, int N>
  NIC_INLINED static void fetch_next(const Task& t, const Part& part, int dy, int channel, int x) {
    if (!part.fetches) return;
    const auto fetch = [](const Row& row, int first, int end, int from) NIC_INLINED {
      for (int c = first; c < end; ++c) {
        NIC_UNROLLED for (int i = 0; i < N * kWidth; i += kWidest)
          __builtin_prefetch(row.channel(c) + from + i);
      }
    };
    const int in = t.in[dy].channels, out = t.out.channels, end = std::min(channel + C, out);
    if (dy == 0) fetch(t.out, channel, end, x);
    if (part.adds) fetch(t.in[t.node.rows], channel, end, x);
    if (x + N * kWidth < t.out.width)
      fetch(t.in[dy], channel * in / out, end * in / out, x + N * kWidth);
  }

  // Calls work(how many channels, the first of them, its weights for this kernel row).
  template <typename Work>
  NIC_INLINED static void for_groups(const Task& t, int dy, Work work) {
    const Node& node = t.node;
    const int words = t.in[0].channels - narrow, group = node.group;
    const int apart = 4 * group * words * node.columns * node.rows;
    const char* weights = weights_for<narrow>(node, words, 0, dy);
    for (int c = 0; c < t.out.channels; c += group, weights += apart) {
      t.ahead.fetch_some();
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
      const auto taps = static_cast<int>(node.used_taps >> dy * node.columns & 255);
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
          count += any_set(narrow ? any : any & INT32_MAX) & (taps >> dx);
          if (++word == words) word = 0, ++dx;
        }
        gathered.count = count;
        const Part part(t, dy, start == 0, end == total);
        for_groups(t, dy, [&](auto channels, int channel, const char* weights) NIC_INLINED {
          fetch_next<channels, N>(t, part, dy, channel, x);
          Floats sums[channels][N] = {};
          add_products(sums, gathered, 0, weights,
                       static_cast<size_t>(4 * group * total * node.rows));
          add_to_output(t, part, sums, channel, x);
        });
      }
    }
  }

  // Two neighbouring positions share products. With values a, b, c and d, and weights u, v and w:
  //
  //   two columns, three products for four     (u + v) b + u (a - b)
  //                                            (u + v) b + v (c - b)
  //   three columns, four for six              s (b + c) + t (c - b) + u (a - c)
  //   s, t = (u + v + w) / 2, (u - v + w) / 2  s (b + c) - t (c - b) + w (d - b)
  //
  // Those are Karatsuba's and Winograd's. Integers that wrap around on the way end at the same
  // sums.
  template <int N, int columns>
  NIC_INLINED static void gather_pairs(Gathered<N, columns + 1>& to, const Row in, int x, int start,
                                       int end, int group) {
    int count = 0;
    for (int word = start; word < end; ++word) {
      Ints any = {};
      NIC_UNROLLED for (int i = 0; i < N; ++i) {
        const float* from = in.channel(word) + x + 2 * i * kWidth;
        const Floats left = load(from), right = load(from + kWidth);
        const Floats next = load(from + columns - 1), last = load(from + kWidth + columns - 1);
        const Floats a = dealt<0>(left, right), b = dealt<1>(left, right),
                     c = dealt<3 - columns>(next, last), d = dealt<1>(next, last);
        const auto keep = [&](int form, Floats values)
                              NIC_INLINED { to.values[form][count][i] = ready_for_pairs(values); };
        keep(0, columns == 2 ? b : plus_pairs(b, c));
        keep(1, less_pairs(a, columns == 2 ? b : c));
        keep(2, less_pairs(d, b));
        if constexpr (columns == 3) keep(3, less_pairs(c, b));
        any |= bits(left) | bits(right) | bits(last);
      }
      to.offsets[count] = 4 * group * word;
      count += any_set(any);
    }
    to.count = count;
  }

  // At N registers of pairs of positions.
  template <int N, int columns>
  static void at_pairs(const Task& t, int x) {
    const Node& node = t.node;
    const int words = t.in[0].channels - 1, column = 4 * node.group * words;
    const int parts = (words - 1) / (kMostWords / (columns + 1)) + 1;
    Gathered<N, columns + 1> gathered;
    for (int dy = 0; dy < node.rows; ++dy) {
      for (int which = 0; which < parts; ++which) {
        const int start = words * which / parts, end = words * (which + 1) / parts;
        gather_pairs<N, columns>(gathered, t.in[dy], x, start, end, node.group);
        const Part part(t, dy, start == 0, end == words);
        for_groups(t, dy, [&](auto channels, int channel, const char* weights) NIC_INLINED {
          constexpr int C = decltype(channels)::value, size = C == 4 ? 4 : 6;  // Of the group.
          const int row = channel / size * node.rows + dy;
          const auto* summed = reinterpret_cast<const char*>(node.summed_weights.data()) +
                               row * (columns - 1) * column + 4 * (channel % size);
          fetch_next<C, 2 * N>(t, part, dy, channel, x);
          Floats sums[C][N] = {}, shared[C][N], even[C][N];
          add_products(sums, gathered, 0, summed);
          copy_sums(sums, shared);
          if constexpr (columns == 3) {
            add_products(sums, gathered, 3, summed + column);
            NIC_UNROLLED for (int c = 0; c < C; ++c) {
              NIC_UNROLLED for (int i = 0; i < N; ++i)
                shared[c][i] = (Floats)(2 * (Unsigned)shared[c][i] - (Unsigned)sums[c][i]);
            }
          }
          add_products(sums, gathered, 1, weights);
          copy_sums(sums, even);
          copy_sums(shared, sums);
          add_products(sums, gathered, 2, weights + (columns - 1) * column);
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
    constexpr int kChains = 4;  // Of sums, as each must wait for the one before it.
    const int words = t.in[0].channels - 1, group = t.node.group, count = t.node.columns * words;
    float values[kMostWords];
    for (int dy = 0; dy < t.node.rows; ++dy) {
      for (int dx = 0; dx < t.node.columns; ++dx) {
        for (int word = 0; word < words; ++word)
          std::memcpy(&values[dx * words + word], t.in[dy].channel(word) + x + dx, 4);
      }
      const Part part(t, dy, true, true);
      for_groups(t, dy, [&](auto channels, int channel, const char* weights) NIC_INLINED {
        constexpr int C = decltype(channels)::value, registers = round_up(C, kWidth) / kWidth;
        Floats chains[kChains][registers] = {}, sums[C][1];
        const auto add = [&](Floats(&chain)[registers], int k) NIC_INLINED {
          NIC_UNROLLED for (int i = 0; i < registers; ++i) {
            const Floats own = ready_for_pairs(load(weights + 4 * (group * k + kWidth * i)));
            chain[i] = add_pairs(chain[i], own, word_in_all(&values[k]));
          }
        };
        int k = 0;
        for (; k + kChains <= count; k += kChains) {
          NIC_UNROLLED for (int chain = 0; chain < kChains; ++chain)
            add(chains[chain], k + chain);
        }
        for (; k < count; ++k) add(chains[0], k);
        Unsigned beside[registers] = {};
        NIC_UNROLLED for (int i = 0; i < kChains * registers; ++i)
          beside[i % registers] += (Unsigned)chains[i / registers][i % registers];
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
  template <int N, int columns>
  static int in_pairs(const Task& t, int x, int end) {
    for (; x + (2 * N - 1) * kWidth < end; x += 2 * N * kWidth) at_pairs<N, columns>(t, x);
    if constexpr (N > 2) return in_pairs<N - 1, columns>(t, x, end);
    return x;
  }

  static void row(const Task& t) {
    constexpr int N = kRegistersOfPositions;
    int x = 0, end = t.out.width;
    if constexpr (narrow) {
      // An upsampling's row is one position longer than a whole number of registers.
      if (end % kWidth == 1 && t.node.columns * (t.in[0].channels - 1) <= kMostWords)
        at_position(t, --end);
      if (!t.node.summed_weights.empty())
        x = t.node.columns == 2 ? in_pairs<N, 2>(t, x, end) : in_pairs<N, 3>(t, x, end);
    }
    between<N>(t, x, end);
  }
};
