// The screen layers of a file: one for each tile.
#pragma once

#include "base/canvas.hpp"
#include "base/picture.hpp"
#include "format/file.hpp"

namespace nic {

// Over the network's picture, if the file has one. What has not arrived is left as it is.
void paint_layers(const File& file, const Canvas& canvas);

// The picture, but transparent wherever these layers paint it. That points into `memory`.
Picture without_covered(const Picture& source, const Header& header,
                        const std::vector<Data>& layers, Data& memory);

}  // namespace nic
