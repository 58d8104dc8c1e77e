#include "codec/hidden.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace nic {
namespace {

constexpr int kBlock = 1024, kMargin = 64;
constexpr float kNeutral = 128;

struct Level {
  // Three colours and a weight. Until `spread`, the colours are multiplied by the weight.
  using Sample = std::array<float, 4>;

  Level(int rows_, int columns_)
      : rows(rows_), columns(columns_), samples(static_cast<size_t>(rows * columns)) {}

  // Beyond the edge lies the nearest.
  Sample& at(int y, int x) {
    return samples.data()[std::clamp(y, 0, rows - 1) * columns + std::clamp(x, 0, columns - 1)];
  }

  int rows, columns;
  std::vector<Sample> samples;
};

// Each level of a pyramid takes from the one above it as much as it lacks.
void spread(Level& level) {
  if (level.samples.size() == 1) {
    Level::Sample& only = level.samples[0];
    for (size_t c = 0; c < 3; ++c) only[c] = only[3] != 0 ? only[c] / only[3] : kNeutral;
    return;
  }
  Level half((level.rows + 1) / 2, (level.columns + 1) / 2);
  for (int y = 0; y < 2 * half.rows; ++y) {
    for (int x = 0; x < 2 * half.columns; ++x) {
      for (size_t c = 0; c < 4; ++c) half.at(y / 2, x / 2)[c] += level.at(y, x)[c] / 4;
    }
  }
  spread(half);
  for (int y = 0; y < level.rows; ++y) {
    for (int x = 0; x < level.columns; ++x) {
      Level::Sample& own = level.at(y, x);
      const int row = y / 2, column = x / 2, dy = y % 2 * 2 - 1, dx = x % 2 * 2 - 1;
      const Level::Sample &a = half.at(row, column), &b = half.at(row + dy, column),
                          &d = half.at(row, column + dx), &e = half.at(row + dy, column + dx);
      const float known = std::min(4 * own[3], 1.0f), share = known / std::max(own[3], 1e-12f);
      for (size_t c = 0; c < 3; ++c)
        own[c] = own[c] * share + (9 * a[c] + 3 * (b[c] + d[c]) + e[c]) / 16 * (1 - known);
    }
  }
}

template <typename Visit>
void each_place(int top, int left, int bottom, int right, Visit visit) {
  for (int y = top; y < bottom; ++y) {
    for (int x = left; x < right; ++x) visit(y, x);
  }
}

}  // namespace

Picture with_hidden_colour_filled(const Picture& source, Data& memory) {
  if (!source.alpha.data) return source;
  Picture filled = source;
  const int colours = source.colours;
  const auto pixel = [&](int y, int x) {
    return memory.data() + (ptrdiff_t{y} * source.width + x) * colours;
  };
  for (int top = 0; top < source.height; top += kBlock) {
    for (int left = 0; left < source.width; left += kBlock) {
      const int bottom = std::min(top + kBlock, source.height);
      const int right = std::min(left + kBlock, source.width);
      bool hides = false;
      each_place(top, left, bottom, right, [&](int y, int x) { hides |= !source.opacity(y, x); });
      if (!hides) continue;
      if (memory.empty()) {
        memory.resize(static_cast<size_t>(source.height) *
                      static_cast<size_t>(source.width * colours));
        each_place(0, 0, source.height, source.width, [&](int y, int x) {
          for (int c = 0; c < colours; ++c) pixel(y, x)[c] = source.at(y, x, c);
        });
        filled.colour = {memory.data(), source.width * colours, colours};
        filled.next_colour = 1;
      }
      const int above = std::max(top - kMargin, 0), before = std::max(left - kMargin, 0);
      Level level(std::min(bottom + kMargin, source.height) - above,
                  std::min(right + kMargin, source.width) - before);
      each_place(above, before, above + level.rows, before + level.columns, [&](int y, int x) {
        if (!source.opacity(y, x)) return;
        const auto value = [&](int c) { return static_cast<float>(source.at(y, x, c)); };
        level.at(y - above, x - before) = {value(0), value(1), value(2), 1};
      });
      spread(level);
      each_place(top, left, bottom, right, [&](int y, int x) {
        for (int c = 0; c < colours && !source.opacity(y, x); ++c) {
          const float value = level.at(y - above, x - before).data()[c];
          pixel(y, x)[c] = static_cast<uint8_t>(std::clamp(value, 0.0f, 255.0f) + 0.5f);
        }
      });
    }
  }
  return filled;
}

}  // namespace nic
