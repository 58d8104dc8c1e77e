// What the codec asks of whatever runs a model's graphs.
#pragma once

#include <functional>

#include "format/model.hpp"

namespace nic {

// The corner of a rectangle in a map, in values.
struct Region {
  rows::Array map;
  int top = 0, left = 0;
};

// Decodes n symbols from the codes of coder/narrow.hpp. Returns whether one fits no byte.
using NarrowRead =
    std::function<bool(const uint8_t* codes, uint8_t* bytes, int32_t* whole, size_t n)>;

// A model's tensors at one size, where its graphs run. Work may wait until `finish`.
class Space {
 public:
  virtual ~Space() = default;

  // An array on the host: for the caller to fill, or that holds the tensor after `finish`. Those
  // that the coder touches are dense.
  virtual rows::Array input(size_t tensor) = 0;
  virtual rows::Array output(size_t tensor) = 0;
  virtual void zero(size_t tensor) = 0;
  virtual void run(size_t graph) = 0;
  virtual void finish() = 0;
  // The tensor where the graphs take it, which only `copy` may touch.
  virtual rows::Array resident(size_t tensor) = 0;
  virtual void copy(const Region& from, const Region& to, rows::Shape size) = 0;

  // The rest are savings that a device may offer.

  // The latent's graph, and then a synthesis. Nothing else takes that latent.
  virtual void run_both(size_t first, size_t second) {
    run(first);
    run(second);
  }
  // Whether the next graph that gives this tensor will write it there.
  virtual bool place(size_t /* tensor */, const rows::Array&) { return false; }
  // A tensor is not wanted: when a graph next gives it, or from now on.
  virtual void drop(size_t /* tensor */) {}
  virtual void forget(size_t /* tensor */) {}
  // In place of the guide's `output`, `finish` and the symbols' `input`. False if it cannot.
  virtual bool read_narrow(const Stage&, double /* epsilon */, const NarrowRead&) { return false; }
};

class Device {
 public:
  virtual ~Device() = default;

  virtual std::unique_ptr<Space> lend(Grid grid) = 0;
  // Then each new size is dear, and it times its own work.
  virtual bool is_remote() const = 0;
};

}  // namespace nic
