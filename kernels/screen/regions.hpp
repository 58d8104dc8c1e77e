// Which squares of a tile go to the layer.
#pragma once

#include "base/picture.hpp"
#include "screen/indices.hpp"

namespace nic::screen {

// Those that look drawn, and so are worth a trial. Most photos have none.
Cover drawn_squares(const Picture& tile);

// Those in a pattern as fine as the pixels, such as a checker or a dither.
Cover patterned_squares(const Picture& tile);

// Of the tried squares, those that gain, in regions with few borders: a border costs the network
// some of the bits that it had spent beside it.
Cover gaining_squares(const Cover& tried, const Squares<float>& gains,
                      const Squares<float>& network_bits);

inline size_t count_covered(const Cover& cover) {
  return cover.all.size() -
         static_cast<size_t>(std::count(cover.all.begin(), cover.all.end(), kOpen));
}

}  // namespace nic::screen
