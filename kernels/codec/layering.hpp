// Shares a picture between the network and the screen layers, by what each costs in bits and error.
#pragma once

#include "codec/request.hpp"
#include "screen/ground.hpp"
#include "screen/regions.hpp"

namespace nic {

// As an Encoding. A model without a screen mode gets layers only where the file may be exact, and
// only for patterns so fine that its transforms go wrong on them.
class Layering {
 public:
  Layering(const Model& model, const LosslessWriter& picture, const Request& request);

  // The device must run the model's default synthesis too.
  Data at(Context& context, Device& device, int quality) const;

 private:
  // The network alone, with layers, or the layers alone: whichever costs least.
  Data best_of_trials(Context& context, Device& device, int quality) const;

  const Model& model_;
  const Encoding plain_;
  std::vector<screen::Regions> regions_;  // For each tile.
  std::vector<screen::Ground> grounds_;   // Likewise, if there is to be a trial.
  bool has_patterns_ = false;
};

}  // namespace nic
