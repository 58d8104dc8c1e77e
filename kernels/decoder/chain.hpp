// From a tile's bytes to its latent: each stage's prior, and then its symbols.
#pragma once

#include "coder/tile.hpp"
#include "decoder/context.hpp"
#include "format/model.hpp"

namespace nic {

constexpr size_t kMaxFloats = size_t{1} << 28;  // In any one of a decode's buffers.

void decode_latent(Context& context, const Model& model, TileReader& reader, Grid grid,
                   float lambda, const rows::Array& latent);

// The same, and on to the pixels, for a tile with no neighbours. It needs `Synthesis::from_stages`.
void decode_pixels(Context& context, const Model& model, TileReader& reader, Grid grid,
                   float lambda, const rows::Array& pixels);

// Fills `values` with those of a wavefront stage, diagonal by diagonal.
void sweep(Context& context, const Model& model, const Stage& stage, TileReader& reader,
           const rows::Array& guide, const rows::Array& values);

}  // namespace nic
