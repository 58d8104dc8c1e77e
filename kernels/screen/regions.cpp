#include "screen/regions.hpp"

namespace nic::screen {
namespace {

constexpr int kSides[4][2] = {{0, -1}, {0, 1}, {-1, 0}, {1, 0}};
constexpr int kFaint = 3, kGrain = 12, kSharp = 24;  // Levels between two neighbours.

struct Counts {
  int pixels;
  int same;     // As the pixel before or above, exactly.
  int faint;    // Near both of those.
  int sharp;    // Far from one of those.
  int repeats;  // Sharp, and yet the very colour of a pixel a little further back.
  int specks;   // Sharp, between neighbours that are all alike.
};

bool stands_alone(const Picture& tile, int y, int x) {
  if (y == 0 || x == 0 || y == tile.height - 1 || x == tile.width - 1) return false;
  for (int c = 0; c < 3; ++c) {
    const auto [least, most] = std::minmax(
        {tile.at(y, x - 1, c), tile.at(y, x + 1, c), tile.at(y - 1, x, c), tile.at(y + 1, x, c)});
    if (most - least > kGrain) return false;
  }
  return true;
}

Squares<Counts> counts_of(const Picture& tile) {
  Squares<Counts> counts(tile.width, tile.height);
  for (int y = 0; y < tile.height; ++y) {
    for (int x = 0; x < tile.width; ++x) {
      const auto step = [&](int up, int back) {
        return tile.step(y, x, std::max(y - up, 0), std::max(x - back, 0));
      };
      const bool shows = tile.opacity(y, x) != 0;
      const int across = shows ? step(0, 1) : 0, down = shows ? step(1, 0) : 0;
      Counts& square = counts.under(y, x);
      ++square.pixels;
      square.same += across == 0 || down == 0;
      square.faint += std::max(across, down) <= kFaint;
      if (std::max(across, down) < kSharp) continue;
      ++square.sharp;
      bool repeats = false;
      for (int far = 2; far <= 6 && !repeats; ++far)
        repeats = across >= kSharp ? step(0, far) == 0 : step(far, 0) == 0;
      square.repeats += repeats;
      square.specks += stands_alone(tile, y, x);
    }
  }
  return counts;
}

template <typename Test>
Cover where(const Squares<Counts>& counts, Test test) {
  Cover cover(counts.columns * kSquare, counts.rows * kSquare);
  for (int row = 0; row < cover.rows; ++row) {
    for (int column = 0; column < cover.columns; ++column)
      cover.at(row, column) = test(row, column) ? kDetailed : kOpen;
  }
  return cover;
}

bool is_near(const Cover& cover, int row, int column) {
  for (int i = 0; i < 9; ++i) {
    if (cover.get(row + i / 3 - 1, column + i % 3 - 1) != kOpen) return true;
  }
  return false;
}

Cover patterned_in(const Squares<Counts>& counts) {
  const Cover inner = where(counts, [&](int row, int column) {
    return 3 * counts.get(row, column).repeats > counts.get(row, column).pixels;
  });
  return where(counts, [&](int row, int column) {
    return counts.get(row, column).repeats != 0 && is_near(inner, row, column);
  });
}

}  // namespace

Regions regions_of(const Picture& tile) {
  const Squares<Counts> counts = counts_of(tile);
  size_t evidence = 0;
  const Cover drawn = where(counts, [&](int row, int column) {
    const Counts square = counts.get(row, column);
    const bool is_exact = 5 * (square.same + square.repeats) > 3 * square.pixels;
    // Text on a grainy ground has faint steps and sharp ones, and few between.
    const bool is_stark =
        8 * (square.faint + square.sharp) > 7 * square.pixels && 3 * square.faint > square.pixels;
    // A star of one pixel makes three sharp steps. A transform would spread it over every channel.
    const bool is_starry = square.specks != 0 && square.sharp <= 5 * square.specks;
    evidence += square.sharp < 8 ? is_starry : is_exact ? 8u : is_stark || is_starry;
    return is_exact || is_stark || is_starry;
  });
  const Cover patterned = patterned_in(counts);
  // A photo's blown sky is flat too, and has an edge here and there.
  const bool is_worth_it = 25 * evidence > drawn.all.size() || count_covered(patterned) != 0;
  const auto is_tried = [&](int row, int column) {
    return is_worth_it && is_near(drawn, row, column);
  };
  return {where(counts, is_tried), patterned};
}

// Each square in turn takes the better side, given its neighbours'.
Cover gaining_squares(const Regions& regions, const Squares<float>& gains,
                      const Squares<float>& network_bits) {
  Cover cover = regions.drawn;
  for (int round = 0; round < 8; ++round) {
    for (int row = 0; row < cover.rows; ++row) {
      for (int column = 0; column < cover.columns; ++column) {
        if (regions.drawn.get(row, column) == kOpen) continue;
        float gain = gains.get(row, column);
        for (const auto& [down, across] : kSides) {
          const int y = row + down, x = column + across;
          if (y < 0 || y == cover.rows || x < 0 || x == cover.columns) continue;
          const float border =
              100 + 0.6f * std::min(network_bits.get(y, x), network_bits.get(row, column));
          gain += round == 0 ? 0.5f * gains.get(y, x) : cover.get(y, x) == kOpen ? -border : border;
        }
        cover.at(row, column) = gain > 0 ? kDetailed : kOpen;
      }
    }
  }
  for (size_t i = 0; i < cover.all.size(); ++i) {
    if (regions.patterned.all[i] != kOpen) cover.all[i] = kDetailed;
  }
  return cover;
}

}  // namespace nic::screen
