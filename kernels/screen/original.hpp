// A tile of the picture that is being encoded, and what each error in it is worth in bits.
#pragma once

#include <functional>

#include "screen/ground.hpp"

namespace nic::screen {

// A colour where distance is error: its brightness and two hues, at right angles.
using Point = std::array<float, 3>;

inline Point point_of(const Colour& colour) {
  const float red = colour[0], green = colour[1], blue = colour[2];
  return {(red + green + blue) / 3, (red - green) * 0.40825f, (red + green - 2 * blue) * 0.23570f};
}

inline float squared_distance(const Point& a, const Point& b) {
  return (a[0] - b[0]) * (a[0] - b[0]) + (a[1] - b[1]) * (a[1] - b[1]) +
         (a[2] - b[2]) * (a[2] - b[2]);
}

class Original {
 public:
  // `lambda` is the bits that a squared error of one level in all three colours is worth. `by_eye`
  // makes that more on flat colour, and less on edges. Errors on `ground` count for nothing, as
  // they are the network's.
  Original(const Picture& tile, float lambda, bool by_eye, const Ground* ground = nullptr);

  Colour colour(int y, int x) const {
    return {tile.at(y, x, 0), tile.at(y, x, 1), tile.at(y, x, 2)};
  }
  float weight(int y, int x) const { return weights_.data()[y * tile.width + x]; }
  // What each square's errors are worth. `shown(y, x)` gives a pixel's colour.
  Squares<float> errors(const std::function<Colour(int, int)>& shown) const;

  const Picture tile;
  const Ground* const ground;

 private:
  bool by_eye_;
  std::vector<float> weights_;
};

}  // namespace nic::screen
