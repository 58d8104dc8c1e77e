#include "screen/original.hpp"

#include <cmath>

namespace nic::screen {

Original::Original(const Picture& tile_, float lambda, bool by_eye)
    : tile(tile_), weights_(static_cast<size_t>(tile.width * tile.height)) {
  float* weight = weights_.data();
  // So that a drawing scores about as a photo does at the same quality, and the highest
  // qualities, which are for keeping a picture, leave no error that shows.
  if (by_eye) lambda = 0.43f * std::pow(lambda, 0.65f) * (1 + std::pow(lambda / 0.2f, 4.0f));
  for (int y = 0; y < tile.height; ++y) {
    for (int x = 0; x < tile.width; ++x, ++weight) {
      *weight = tile.opacity(y, x) == 0 ? 0 : lambda;
      if (!by_eye) continue;
      int contrast = 0;
      for (int c = 0; c < tile.colours; ++c) {
        const auto step = [&](int row, int column) {
          const int other = tile.at(std::clamp(row, 0, tile.height - 1),
                                    std::clamp(column, 0, tile.width - 1), c);
          return std::abs(other - tile.at(y, x, c));
        };
        contrast =
            std::max({contrast, step(y, x - 1), step(y, x + 1), step(y - 1, x), step(y + 1, x)});
      }
      *weight *= 0.07f + 16 / static_cast<float>(4 + contrast);
    }
  }
}

}  // namespace nic::screen
