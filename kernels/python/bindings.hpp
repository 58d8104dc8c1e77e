// nicrun._kernels. Arrays are never converted or copied, and all long work releases the GIL.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include "decoder/context.hpp"

namespace nb = nanobind;

inline nic::Bytes bytes_of(const nb::bytes& bytes) {
  return {static_cast<const uint8_t*>(bytes.data()), bytes.size()};
}

// Threads, and memory for as many callers as come at once.
class Processor {
 public:
  Processor(int threads, const std::string& instructions, int coder_bits)
      : set(nic::rows::instruction_set(instructions)), pool_(threads), coder_bits_(coder_bits) {}

  // Call it with the GIL, which guards the idle contexts. The work runs without.
  template <typename Work>
  void with_context(Work work) {
    if (idle_.empty()) idle_.push_back(std::make_unique<nic::Context>(pool_, set, coder_bits_));
    std::unique_ptr<nic::Context> context = std::move(idle_.back());
    idle_.pop_back();
    {
      const nb::gil_scoped_release unlocked;
      work(*context);
      context->trim();
    }
    if (idle_.size() < kMaxIdle) idle_.push_back(std::move(context));
  }

  const nic::rows::InstructionSet set;

 private:
  static constexpr size_t kMaxIdle = 4;
  nic::rows::Pool pool_;
  int coder_bits_;
  std::vector<std::unique_ptr<nic::Context>> idle_;
};

void bind_coder(nb::module_& m);
void bind_rows(nb::module_& m);
void bind_decoder(nb::module_& m);
