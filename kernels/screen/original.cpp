#include "screen/original.hpp"

#include <cmath>

#include "screen/knob.hpp"

namespace nic::screen {

Original::Original(const Picture& tile_, float lambda, bool by_eye)
    : tile(tile_), hue_(by_eye ? KNOB(HUE, 0.7f) : 1), weights_(static_cast<size_t>(tile.width * tile.height)) {
  float* weight = weights_.data();
  if (by_eye) lambda *= std::pow(lambda / 0.02f, KNOB(POW, 0.0f));
  for (int y = 0; y < tile.height; ++y) {
    for (int x = 0; x < tile.width; ++x, ++weight) {
      *weight = tile.opacity(y, x) == 0 ? 0 : lambda;
      if (!by_eye) continue;
      int contrast = 0;
      for (int c = 0; c < tile.colours; ++c) {
        const auto step = [&](int row, int column) {
          const int other = tile.at(std::clamp(row, 0, tile.height - 1), std::clamp(column, 0, tile.width - 1), c);
          return std::abs(other - tile.at(y, x, c));
        };
        contrast = std::max({contrast, step(y, x - 1), step(y, x + 1), step(y - 1, x), step(y + 1, x)});
      }
      *weight *= KNOB(EDGE, 0.15f) + KNOB(CALM, 2.0f) / (1 + static_cast<float>(contrast) / KNOB(KNEE, 4.0f));
    }
  }
}

// Brightness and two hues, at right angles.
Point Original::point(const Colour& colour) const {
  const float red = colour[0], green = colour[1], blue = colour[2];
  return {(red + green + blue) / 3, (red - green) * (hue_ * 0.40825f),
          (red + green - 2 * blue) * (hue_ * 0.23570f)};
}

}  // namespace nic::screen
