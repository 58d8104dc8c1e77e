// A part of a picture, in pixels.
#pragma once

namespace nic {

struct Rectangle {
  bool holds(const Rectangle& r) const {
    return r.top >= top && r.left >= left && r.rows <= top + rows - r.top &&
           r.columns <= left + columns - r.left;
  }

  int top, left, rows, columns;
};

}  // namespace nic
