// Which squares of a tile go to the layer.
#pragma once

#include "base/picture.hpp"
#include "screen/indices.hpp"

namespace nic::screen {

struct Regions {
  Cover drawn;      // Those that look drawn, and so are worth a trial. Most photos have none.
  Cover patterned;  // Those in a pattern as fine as the pixels, such as a checker or a dither.
};

Regions regions_of(const Picture& tile);

// Of the drawn squares, those that gain, in regions with few borders: a border costs the network
// some of the bits that it had spent beside it. The patterned ones are always among them, as they
// could otherwise get worse as the quality rises.
Cover gaining_squares(const Regions& regions, const Squares<float>& gains,
                      const Squares<float>& network_bits);

inline size_t count_covered(const Cover& cover) {
  return cover.all.size() -
         static_cast<size_t>(std::count(cover.all.begin(), cover.all.end(), kOpen));
}

}  // namespace nic::screen
