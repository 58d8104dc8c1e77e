// From a lossy file to its colours, tile by tile. Any alpha is left opaque.
#pragma once

#include "devices/context.hpp"
#include "devices/device.hpp"
#include "format/file.hpp"

namespace nic {

// Throws unless the file is for this model, and for priors of that engine id.
void check_fit(const Model& model, const File& file, const std::string& engine_id);

struct Decoding {
  // Returns how many stages had arrived, in all the tiles together.
  uint64_t run() const;

  Context& context;
  const Model& model;
  const Synthesis& synthesis;
  const File& file;
  Device &priors, &painter;  // The second runs the synthesis. They may be the same.
  Canvas canvas;
  std::string engine_id = {};     // Of the priors, if they are FP16.
  bool canvas_is_remote = false;  // It is RGB, in the painter's own memory.
  bool rehearsal = false;         // Only one tile's work is done, to be timed.
  float* bands = nullptr;         // Dense planes of the canvas's size, which take its place.
  // The only pixels that are needed. The canvas then holds the tiles that they lie in.
  std::optional<Rectangle> region = {};
};

}  // namespace nic
