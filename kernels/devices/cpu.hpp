// The CPU as a device. It runs row programs, and hands any other graph to its caller.
#pragma once

#include "devices/context.hpp"
#include "devices/device.hpp"

namespace nic {

// A model's row programs. Threads may share them, and each is set once, before it is needed.
struct Programs {
  // `foreign` marks the graphs that will have none. Empty marks none.
  explicit Programs(const Model& model, std::vector<bool> foreign = {});

  // The latent's graph is loaded before any synthesis.
  void load(size_t graph, Bytes program);

  struct Loaded {
    std::shared_ptr<const rows::Program> program;
    std::vector<size_t> inputs;
  };

  const Model& model;
  std::vector<bool> foreign;
  std::vector<Loaded> graphs;
  std::vector<Loaded> after_last;  // For a light synthesis: the latent's graph and it, as one.
  std::vector<bool> dense;         // The tensors that more than row programs touch,
  std::vector<bool> handed_out;    // and of those, the ones that a foreign graph does.
};

// Runs a foreign graph on dense arrays, in the order of its inputs and of its outputs.
using Evaluate = std::function<void(size_t graph, Grid, const std::vector<rows::Array>& inputs,
                                    const std::vector<rows::Array>& outputs)>;

class Cpu : public Device {
 public:
  Cpu(Context& context_, const Programs& programs_, Evaluate evaluate_ = nullptr)
      : context(context_), programs(programs_), evaluate(std::move(evaluate_)) {}

  std::unique_ptr<Space> lend(Grid grid) override;
  bool is_remote() const override { return false; }

  Context& context;
  const Programs& programs;
  const Evaluate evaluate;
};

void copy_on_host(const Region& from, const Region& to, rows::Shape size);

}  // namespace nic
