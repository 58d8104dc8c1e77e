// The parts of a file that are lossless WebP: its alpha, or all of it.
#pragma once

#include <functional>

#include "base/canvas.hpp"
#include "format/file.hpp"

namespace nic {

// Decodes a whole WebP file of that width and height to RGBA. False if it cannot.
using WebpDecoder = std::function<bool(Bytes webp, int width, int height, uint8_t* rgba)>;

// Of the tiles that the canvas holds, after any colours. Lossless tiles that have not arrived are
// mid-gray, and alpha is left opaque.
void decode_lossless(const File& file, const WebpDecoder& decode_webp, const Canvas& canvas);

}  // namespace nic
