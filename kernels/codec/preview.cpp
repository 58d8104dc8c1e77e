#include "codec/preview.hpp"

#include <algorithm>

namespace nic {
namespace {

constexpr int kSide = 128, kSampled = 3;  // Of each square, every third row and column counts.
constexpr int64_t kLeastPixels = 1 << 22;

int squares(int64_t side) { return static_cast<int>((side + kSide - 1) / kSide); }

// A pixel lies between the middles of two squares, `share` of 2 * kSide from the first.
struct Between {
  Between(int pixel, int count) {
    const int place = std::clamp(2 * pixel + 1 - kSide, 0, 2 * kSide * (count - 1));
    first = place / (2 * kSide), share = place % (2 * kSide), second = first + (share != 0);
  }
  int mix(int a, int b) const { return a * (2 * kSide - share) + b * share; }

  int first, second, share;
};

}  // namespace

Data preview_of(const Picture& source) {
  const int shorter = std::min(source.width, source.height);
  if (int64_t{source.width} * source.height < kLeastPixels || shorter < kSide ||
      source.alpha.data || source.bands.count != 0)
    return {};
  Data means;
  for (int top = 0; top < source.height; top += kSide) {
    for (int left = 0; left < source.width; left += kSide) {
      int sums[3] = {}, count = 0;
      for (int y = top; y < std::min(top + kSide, source.height); y += kSampled) {
        for (int x = left; x < std::min(left + kSide, source.width); x += kSampled, ++count) {
          for (int c = 0; c < 3; ++c) sums[c] += source.at(y, x, c);
        }
      }
      for (const int sum : sums) means.push_back(static_cast<uint8_t>((sum + count / 2) / count));
    }
  }
  return means;
}

bool has_preview(const Header& header) {
  const auto found = header.metadata.find(kPreview);
  return found != header.metadata.end() && header.bands == 0 &&
         found->second.size == 3 * static_cast<size_t>(squares(header.width)) *
                                   static_cast<size_t>(squares(header.height));
}

void paint_preview(const Header& header, const Canvas& whole, const Rectangle& part) {
  const uint8_t* const means = header.metadata.at(kPreview).data;
  const int columns = squares(header.width);
  for (int y = part.top; y < part.top + part.rows; ++y) {
    const Between down(y, squares(header.height));
    const uint8_t *const above = means + 3 * ptrdiff_t{columns} * down.first,
                         *const below = means + 3 * ptrdiff_t{columns} * down.second;
    for (int x = part.left; x < part.left + part.columns; ++x) {
      const Between across(x, columns);
      const auto level = [&](int c) {
        const auto along = [&](const uint8_t* row) {
          return across.mix(row[3 * across.first + c], row[3 * across.second + c]);
        };
        return (down.mix(along(above), along(below)) + 2 * kSide * kSide) / (4 * kSide * kSide);
      };
      whole.put(whole.at(y, x), level(0), level(1), level(2));
    }
  }
}

}  // namespace nic
