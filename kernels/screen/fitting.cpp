#include "screen/fitting.hpp"

#include <cmath>
#include <utility>

#include "screen/quantiser.hpp"
#include "screen/regions.hpp"

namespace nic::screen {
namespace {

// In place of a writer, it adds up the bits.
struct Meter {
  bool code(bool bit, int chance) {
    const float share = static_cast<float>(bit ? chance : kCertain - chance) / kCertain;
    *bits += share > 0.98f ? 1.45f * (1 - share) : -std::log2(share);
    return bit;
  }

  float* bits;
};

class Chooser {
 public:
  Chooser(const Original& original, const Cover& wanted, Fit& fit, Meter& meter)
      : cover(wanted),
        palette(choose_palette(original, wanted)),
        original_(original),
        shades_(palette),
        solids_(original.tile.width, original.tile.height),
        fit_(fit),
        meter_(meter) {
    for (int row = 0; row < cover.rows; ++row) {
      for (int column = 0; column < cover.columns; ++column) {
        Kind& kind = cover.at(row, column);
        if (kind == kOpen) continue;
        const Share clear =
            original.ground ? original.ground->shares.get(row, column) : Share::kNone;
        kind = clear == Share::kNone  ? settle(row, column)
               : clear == Share::kAll ? kOpen
                                      : kDetailed;
        if (clear == Share::kSome && !palette.has_clear) palette.add_clear();
      }
    }
  }

  uint8_t solid(int y, int x) {
    meter_.bits = &fit_.bits.under(y, x);
    return solids_.under(y, x);
  }

  uint8_t pixel(PixelModel& model, int y, int x) {
    meter_.bits = &fit_.bits.under(y, x);
    if (original_.ground && original_.ground->has(y, x)) return palette.clear();
    const Indices& done = fit_.layer.indices;
    const auto [best, next] = nearest(y, x);
    if (best == done.at(y, x - 1) && best == done.at(y - 1, x)) return best;
    const uint8_t tries[] = {best, done.at(y, x - 1), done.at(y - 1, x), model.repeated(), next};
    const float weight = kCaution * original_.weight(y, x) + followers(y, x);
    uint8_t chosen = best;
    float least = weight * squared_distance(point_, shades_.points[best]) + kWorthATry;
    bool is_priced = false;
    for (const uint8_t* index = tries + 1; index != std::end(tries); ++index) {
      if (!palette.paints(*index) || std::find(tries, index, *index) != index) continue;
      const float error = weight * squared_distance(point_, shades_.points[*index]);
      if (error < least && !std::exchange(is_priced, true)) least += model.bits(best) - kWorthATry;
      if (error >= least) continue;
      if (const float cost = error + model.bits(*index); cost < least)
        least = cost, chosen = *index;
    }
    return chosen;
  }

  Cover cover;
  Palette palette;

 private:
  static constexpr float kWorthATry = 10;  // Bits, that another colour than the nearest might save.
  static constexpr float kWorthSolid = 4;  // Bits, that a square saves by being solid.
  // Times an error. A wrong colour saves less than it seems to, as it misleads what follows.
  static constexpr float kCaution = 3;

  std::array<uint8_t, 2> nearest(int y, int x) {
    if (const Colour colour = original_.colour(y, x); colour != last_ || !has_last_) {
      nearest_ = shades_.nearest(point_ = point_of(last_ = colour));
      has_last_ = true;
    }
    return nearest_;
  }

  // The weight of the pixels of its very colour that follow it, across and down. They would take
  // its index, right or wrong, as no one of them is worth the bits of a change.
  float followers(int y, int x) const {
    const Colour colour = original_.colour(y, x);
    const int right = std::min(x + kSquare, original_.tile.width);
    const int bottom = std::min(y + kSquare, original_.tile.height);
    float weight = 0;
    for (int at = x + 1; at < right && original_.colour(y, at) == colour; ++at)
      weight += original_.weight(y, at);
    for (int at = y + 1; at < bottom && original_.colour(at, x) == colour; ++at)
      weight += original_.weight(at, x);
    return weight;
  }

  // Solid, if one colour is nearly as good as any.
  Kind settle(int row, int column) {
    const int top = row * kSquare, bottom = std::min(top + kSquare, original_.tile.height);
    const int left = column * kSquare, right = std::min(left + kSquare, original_.tile.width);
    Centre centre;
    for (int y = top; y < bottom; ++y) {
      for (int x = left; x < right; ++x) centre.add(original_.colour(y, x), original_.weight(y, x));
    }
    const Colour beside = palette.colours[solids_.get(row, column - 1)];
    const uint8_t index = solids_.at(row, column) =
        shades_.nearest(point_of(centre.colour(beside)))[0];
    float loss = 0;
    for (int y = top; y < bottom && loss < kWorthSolid; ++y) {
      for (int x = left; x < right; ++x) {
        const uint8_t best = nearest(y, x)[0];
        loss += original_.weight(y, x) * (squared_distance(point_, shades_.points[index]) -
                                          squared_distance(point_, shades_.points[best]));
      }
    }
    return loss < kWorthSolid ? kSolid : kDetailed;
  }

  const Original& original_;
  const Shades shades_;
  Squares<uint8_t> solids_;
  Fit& fit_;
  Meter& meter_;
  bool has_last_ = false;
  Colour last_{};
  Point point_{};
  std::array<uint8_t, 2> nearest_{};
};

}  // namespace

Fit::Fit(const Original& original, const Cover& wanted)
    : layer(original.tile.width, original.tile.height),
      bits(original.tile.width, original.tile.height),
      errors(bits) {
  if (count_covered(wanted) == 0) return;
  float of_no_square = 0;
  Meter meter{&of_no_square};
  Chooser chooser(original, wanted, *this, meter);
  code_layer(meter, chooser, layer);

  const auto each_pixel = [&](auto visit) {
    for (int y = 0; y < original.tile.height; ++y) {
      for (int x = 0; x < original.tile.width; ++x) {
        if (const uint8_t index = layer.indices.at(y, x); index != kNoColour) visit(y, x, index);
      }
    }
  };
  std::vector<Colour>& colours = layer.palette.colours;
  std::vector<Centre> centres(colours.size());
  each_pixel([&](int y, int x, uint8_t i) {
    centres[i].add(original.colour(y, x), original.weight(y, x));
  });
  for (size_t i = 0; i < colours.size(); ++i) colours[i] = centres[i].colour(colours[i]);
  errors = original.errors([&](int y, int x) {
    const uint8_t index = layer.indices.at(y, x);
    return index == kNoColour ? original.colour(y, x) : colours[index];
  });
}

}  // namespace nic::screen
