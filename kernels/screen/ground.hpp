// The smooth ground that text and shapes lie on: a gradient, a shadow, a sky. A palette would band
// it, so a layer leaves it clear, for the network. Flat colour is not ground.
#pragma once

#include "base/picture.hpp"
#include "screen/indices.hpp"

namespace nic::screen {

enum class Share : uint8_t { kNone, kSome, kAll };

class Ground {
 public:
  explicit Ground(const Picture& tile);

  bool has(int y, int x) const { return pixels_[static_cast<size_t>(y * width_ + x)]; }

  Squares<Share> shares;  // Of each square's pixels that show.

 private:
  int width_;
  std::vector<bool> pixels_;
};

}  // namespace nic::screen
