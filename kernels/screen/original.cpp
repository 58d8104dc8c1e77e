#include "screen/original.hpp"

#include <cmath>

namespace nic::screen {
namespace {

// By eye, an error that a whole patch shares counts so many times more. That is how a palette errs
// on a gradient, where it shows as bands and blocks.
constexpr int kPatch = 8;
constexpr float kShared = 4;

}  // namespace

Original::Original(const Picture& tile_, float lambda, bool by_eye, const Ground* ground_)
    : tile(tile_),
      ground(ground_),
      by_eye_(by_eye),
      weights_(static_cast<size_t>(tile.width * tile.height)) {
  float* weight = weights_.data();
  // So that a drawing scores about as a photo does at the same quality, and the highest
  // qualities, which are for keeping a picture, leave no error that shows.
  if (by_eye) lambda = 0.43f * std::pow(lambda, 0.65f) * (1 + std::pow(lambda / 0.2f, 4.0f));
  for (int y = 0; y < tile.height; ++y) {
    for (int x = 0; x < tile.width; ++x, ++weight) {
      *weight = tile.opacity(y, x) == 0 || (ground && ground->has(y, x)) ? 0 : lambda;
      if (!by_eye || *weight == 0) continue;
      const auto step = [&](int row, int column) {
        return tile.step(y, x, std::clamp(row, 0, tile.height - 1),
                         std::clamp(column, 0, tile.width - 1));
      };
      const int contrast =
          std::max({step(y, x - 1), step(y, x + 1), step(y - 1, x), step(y + 1, x)});
      *weight *= 0.14f + 16 / static_cast<float>(4 + contrast);
    }
  }
}

Squares<float> Original::errors(const std::function<Colour(int, int)>& shown) const {
  Squares<float> errors(tile.width, tile.height);
  for (int top = 0; top < tile.height; top += kPatch) {
    for (int left = 0; left < tile.width; left += kPatch) {
      Point shift{};
      float weights = 0, pixels = 0, &sum = errors.under(top, left);
      for (int y = top; y < std::min(top + kPatch, tile.height); ++y) {
        for (int x = left; x < std::min(left + kPatch, tile.width); ++x) {
          if (weight(y, x) == 0) continue;
          const Point wanted = point_of(colour(y, x)), given = point_of(shown(y, x));
          sum += weight(y, x) * squared_distance(wanted, given);
          for (size_t c = 0; c < 3; ++c) shift[c] += given[c] - wanted[c];
          weights += weight(y, x), ++pixels;
        }
      }
      if (by_eye_ && pixels != 0)
        sum += kShared * weights * squared_distance(shift, {}) / (pixels * pixels);
    }
  }
  return errors;
}

}  // namespace nic::screen
