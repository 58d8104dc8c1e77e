// Shares a picture between the network and the screen layers, by what each costs in bits and error.
#pragma once

#include "codec/request.hpp"
#include "screen/indices.hpp"

namespace nic {

// As an Encoding. A model without a screen mode gets layers only where the file may be exact, and
// only for patterns so fine that its transforms go wrong on them.
class Layering {
 public:
  Layering(const Model& model, const LosslessWriter& picture, const Request& request);

  // The device must run the model's default synthesis too.
  Data at(Context& context, Device& device, int quality) const;

 private:
  const Model& model_;
  const Encoding plain_;
  std::vector<screen::Cover> tried_;  // For each tile.
  size_t tried_count_ = 0, square_count_ = 0;
};

}  // namespace nic
