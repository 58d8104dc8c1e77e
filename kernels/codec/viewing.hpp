// A frame as the caller wants it: whole or in part, at its size or smaller, in 8 bits or its own.
#pragma once

#include "codec/decoding.hpp"
#include "codec/lossless.hpp"
#include "format/album.hpp"

namespace nic {

struct View {
  // Throws unless the frame has such a view. A region with no rows and no columns is all of it.
  View(const Frame& frame, int scale, Rectangle region, bool deep);

  int scale;         // The picture is so many times smaller, rounded up.
  Rectangle region;  // Of that smaller picture.
  int sample_bytes;  // 1, or 2 for uint16, or 4 for float.
};

// Where the view goes. It has the picture's channels, or 4.
struct Room {
  uint8_t* data;
  size_t stride;
  int channels;
};

// A lossy picture needs `lossy`, whose canvas is set here. Returns how many stages had arrived.
uint64_t show(const Frame& frame, const View& view, const Room& room, const Decoding* lossy,
              const WebpDecoder& decode_webp);

}  // namespace nic
