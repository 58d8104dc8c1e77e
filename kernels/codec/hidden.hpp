// The colour under fully transparent pixels would cost bytes, and bleed into view.
#pragma once

#include "base/bytes.hpp"
#include "base/picture.hpp"

namespace nic {

// The picture with its visible colours running smoothly on, whatever was there. If that changes
// any, the result points into `memory`.
Picture with_hidden_colour_filled(const Picture& source, Data& memory);

}  // namespace nic
