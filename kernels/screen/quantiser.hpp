// Chooses a palette: as many colours as are worth their bits.
#pragma once

#include "screen/original.hpp"

namespace nic::screen {

// For the squares that are not open, of which there must be one. It leaves room for `add_clear`.
Palette choose_palette(const Original& original, const Cover& cover);

// A palette's colours, as points.
struct Shades {
  explicit Shades(const Palette& palette);

  // The nearest, and the next.
  std::array<uint8_t, 2> nearest(const Point& point) const;

  std::vector<Point> points;
};

// Gathers pixels, to find the one colour that serves them best.
class Centre {
 public:
  void add(const Colour& colour, double weight);
  // Their mean, unless one colour has most of the weight: flat colour is to be exact.
  Colour colour(const Colour& if_empty) const;

 private:
  double sums_[3] = {}, weight_ = 0, lead_ = 0;
  Colour leader_{};
};

}  // namespace nic::screen
