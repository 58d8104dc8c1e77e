// From a lossy file to its colours, tile by tile. Any alpha is left opaque.
#pragma once

#include "decoder/context.hpp"
#include "format/file.hpp"
#include "format/model.hpp"

namespace nic {

// Returns how many stages had arrived, in all the tiles together.
uint64_t decode_colours(Context& context, const Model& model, const File& file,
                        const Canvas& canvas);

}  // namespace nic
