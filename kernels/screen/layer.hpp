// The screen layer of a tile: pixels that are painted from a palette, over the network's picture.
#pragma once

#include "base/canvas.hpp"
#include "screen/pixel_model.hpp"

namespace nic::screen {

struct Layer {
  Layer(int width, int height) : cover(width, height), indices(width, height) {}
  static Layer read(Bytes block, int width, int height);

  Data write() const;
  void paint(const Canvas& canvas) const;

  Cover cover;
  Palette palette;
  Indices indices;
};

// The syntax. It fills in `made`, which starts empty. For a writer, `source` has the `cover` and
// the `palette`, and gives a square's colour by `solid(y, x)` and a pixel's by `pixel(model, y,
// x)`.

template <typename Coder>
void code_cover(Coder& coder, const Cover& given, Cover& made) {
  Tally covered[27], detailed[27];
  for (int row = 0; row < made.rows; ++row) {
    for (int column = 0; column < made.columns; ++column) {
      const int around = 9 * made.get(row, column - 1) + 3 * made.get(row - 1, column) +
                         made.get(row - 1, column + 1);
      const Kind kind = given.get(row, column);
      if (!covered[around].code(coder, kind != kOpen)) continue;
      made.at(row, column) = detailed[around].code(coder, kind == kDetailed) ? kDetailed : kSolid;
    }
  }
}

template <typename Coder, typename Source>
void code_layer(Coder& coder, Source& source, Layer& made) {
  code_cover(coder, source.cover, made.cover);
  const auto count = [&](Kind kind) {
    return static_cast<size_t>(std::count(made.cover.all.begin(), made.cover.all.end(), kind));
  };
  if (count(kOpen) == made.cover.all.size()) return;
  made.palette = code_palette(coder, source.palette);
  Indices& indices = made.indices;
  PixelModel model(made.palette, indices, count(kDetailed) * kSquare * kSquare);
  Tally same[2][2];
  std::vector<Tally> turns(made.palette.forks.size());
  const auto solid = [&](int y, int x) {
    const uint8_t given = source.solid(y, x), left = indices.at(y, x - 1),
                  up = indices.at(y - 1, x);
    if (left != kNoColour && same[0][left == up].code(coder, given == left)) return left;
    if (up != kNoColour && up != left && same[1][left == kNoColour].code(coder, given == up))
      return up;
    return made.palette.descend(
        [&](int fork, int, int middle) { return turns.data()[fork].code(coder, given >= middle); });
  };
  for (int y = 0; y < indices.height; ++y) {
    for (int left = 0; left < indices.width; left += kSquare) {
      const int right = std::min(left + kSquare, indices.width);
      const Kind kind = made.cover.under(y, left);
      if (kind == kSolid) {
        std::fill_n(&indices.at(y, left), right - left,
                    y % kSquare == 0 ? solid(y, left) : indices.at(y - 1, left));
      }
      for (int x = left; x < right && kind == kDetailed; ++x) {
        model.look_at(y, x);
        indices.at(y, x) = model.code(coder, source.pixel(model, y, x));
      }
    }
  }
}

}  // namespace nic::screen
