// nicrun._kernels. Arrays are never converted or copied, and all long work releases the GIL.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include "devices/context.hpp"
#include "devices/device.hpp"

namespace nb = nanobind;

inline nic::Bytes bytes_of(const nb::bytes& bytes) {
  return {static_cast<const uint8_t*>(bytes.data()), bytes.size()};
}

inline nb::bytes to_python(nic::Bytes bytes) {
  return nb::bytes(bytes.size != 0 ? bytes.data : static_cast<const void*>(""), bytes.size);
}

// Threads, and memory for as many callers as come at once.
class Processor {
 public:
  Processor(int threads, const std::string& instructions, int coder_bits)
      : set(nic::rows::instruction_set(instructions)), pool_(threads), coder_bits_(coder_bits) {}

  // Call it with the GIL, which guards the idle contexts. The work runs without. `record` is None,
  // or takes each step's number and seconds.
  void with_context(nb::handle record, const std::function<void(nic::Context&)>& work);

  const nic::rows::InstructionSet set;

 private:
  nic::rows::Pool pool_;
  int coder_bits_;
  std::vector<std::unique_ptr<nic::Context>> idle_;
  size_t callers_ = 0, most_callers_ = 0;  // Now, and since it was last idle.
};

// A device as Python hands it over, for one call.
struct DeviceHandle {
  virtual ~DeviceHandle() = default;
  virtual std::unique_ptr<nic::Device> open(nic::Context& context) const = 0;
};

struct PackedModel {
  explicit PackedModel(const nb::bytes& bytes) : pack(bytes_of(bytes)), model(pack) {}

  nic::Pack pack;
  const nic::Model model;
};

void bind_coder(nb::module_& m);
void bind_rows(nb::module_& m);
void bind_format(nb::module_& m);
void bind_devices(nb::module_& m);
void bind_remote(nb::module_& m);
void bind_codec(nb::module_& m);
void bind_png(nb::module_& m);
