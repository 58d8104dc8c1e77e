// Files that give back every pixel, and the alpha of other files, in WebP's lossless code.
#pragma once

#include <functional>
#include <optional>

#include "base/picture.hpp"
#include "format/file.hpp"

namespace nic {

// From RGBA to a whole lossless WebP file that keeps every sample. `quick` makes a larger one.
using WebpEncoder = std::function<Data(const uint8_t* rgba, int width, int height, bool quick)>;

struct LosslessWriter {
  // None if it would be over the limit.
  std::optional<Data> file(uint64_t limit) const { return encode(limit, false, false); }
  // The same, less any hidden colour. A few patches spare nearly every photo the attempt.
  std::optional<Data> file_if_within(uint64_t limit) const;
  Data alpha(Rectangle part) const;

  const Picture& source;
  const Metadata& metadata;
  const WebpEncoder& encode_webp;

 private:
  std::optional<Data> encode(uint64_t limit, bool clears_hidden, bool quick) const;
  Rectangle within(Rectangle part) const;
  void append_rgba(Rectangle part, bool clears_hidden, Data& to) const;
  Data block(const Data& rgba, int width, bool quick) const;
};

}  // namespace nic
