// A part of a picture, in pixels.
#pragma once

namespace nic {

struct Rectangle {
  int top, left, rows, columns;
};

}  // namespace nic
