// Fits a layer to a tile: each pixel takes the colour with the least sum of bits and error.
#pragma once

#include "screen/layer.hpp"
#include "screen/original.hpp"

namespace nic::screen {

struct Fit {
  // It covers the squares that are not open, but for any ground, and finds which of them are solid.
  Fit(const Original& original, const Cover& wanted);

  Layer layer;
  Squares<float> bits, errors;
};

}  // namespace nic::screen
