// Any file, as its frames. One that is more than a single 8-bit picture is an album: a list of
// parts, among which each picture is a whole file itself. docs/format.md gives the bytes.
#pragma once

#include <optional>

#include "format/depth.hpp"
#include "format/file.hpp"

namespace nic {

enum : uint8_t { kFramePart = 1, kTimingPart, kDepthPart, kPlanePart };

struct Part {
  uint8_t kind;
  Bytes content;
};

struct Frame : File {
  Bytes bytes;  // A file of this frame alone.
  uint32_t milliseconds = 0;
  std::optional<Depth> depth = {};
  std::vector<File> planes = {};  // The codes' lower bytes, or for a lossy picture its alpha's.
  std::vector<Part> parts = {};   // Its depth, and those that no decoder needs.
};

// It points into the bytes that it was read from.
struct Album {
  // With `partial`, the bytes may stop anywhere after the first picture's header.
  Album(Bytes bytes, uint64_t max_pixels, bool partial);

  std::vector<Frame> frames;
  std::optional<uint32_t> plays;  // Of an animation: how often it runs, or 0 for ever.
  bool complete = true;
};

Data write_album(const std::vector<Part>& parts);

}  // namespace nic
