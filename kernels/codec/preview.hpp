// A large picture's mean colours, in its header. They stand in for the tiles that have not arrived.
#pragma once

#include "base/canvas.hpp"
#include "base/picture.hpp"
#include "format/file.hpp"

namespace nic {

// Empty if the picture is small or has alpha.
Data preview_of(const Picture& source);

bool has_preview(const Header& header);
void paint_preview(const Header& header, const Canvas& whole, const Rectangle& part);

}  // namespace nic
