// A lossy file's small picture, from its first stages alone.
#pragma once

#include "codec/decoding.hpp"

namespace nic {

// The canvas is a rectangle of that small picture. Any alpha is left opaque.
void draw(const Sketch& sketch, const Decoding& decoding);

}  // namespace nic
