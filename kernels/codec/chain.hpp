// The walk along a model's stages, for one tile. Encoding and decoding both take it.
#pragma once

#include "devices/context.hpp"
#include "devices/device.hpp"

namespace nic {

// Symbols that are coded together: a stage's, or those of one diagonal of a wavefront.
struct Run {
  size_t stage;
  rows::Shape shape;
  const float* guide;   // A map of that shape for each of `Bins::guides`. Or none.
  const float* target;  // What is to be rounded, if the party asked for that.
  int32_t* symbols;
};

// Whoever supplies the symbols: a tile's reader, or its writer.
class Party {
 public:
  virtual ~Party() = default;

  virtual bool wants_targets() const = 0;
  // Otherwise all of the next stage's symbols are zero.
  virtual bool is_coded() const = 0;
  virtual void exchange(const Run& run) = 0;
  // In place of `exchange`, if it can use the space's `read_narrow`.
  virtual bool exchange_narrow(Space&, size_t /* stage */) { return false; }
  // A stage is over. False asks for it again.
  virtual bool accept() = 0;
};

struct Walk {
  // Leaves the space ready for the model's last graph. An encoder's holds the features already.
  // Only so many stages are taken, if the model has more.
  void along(Space& space, float lambda, size_t stages = SIZE_MAX) const;

  Context& context;
  const Model& model;
  Device& device;
  Party& party;

 private:
  // Fills `values` with those of a wavefront stage, diagonal by diagonal.
  void sweep(size_t stage, const rows::Array& guide, const rows::Array* target,
             const rows::Array& values) const;
};

inline void set_lambda(Space& space, float lambda) {
  *space.input(Model::kLambda).line<float>(0, 0) = lambda;
}

}  // namespace nic
