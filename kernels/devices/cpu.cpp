#include "devices/cpu.hpp"

namespace nic {
namespace {

using rows::Array;

// In bytes. Beside a larger one's work, storing the latent costs too little to keep its weights
// twice.
constexpr size_t kLightSynthesis = size_t{4} << 20;

Programs::Loaded joined(const Programs::Loaded& last, const Programs::Loaded& synthesis,
                        size_t latent) {
  Programs::Loaded both = last;
  std::vector<int> places;
  for (const size_t tensor : synthesis.inputs) {
    places.push_back(tensor == latent ? rows::Program::kHandedOver
                                      : static_cast<int>(both.inputs.size()));
    if (tensor != latent) both.inputs.push_back(tensor);
  }
  both.program = std::make_shared<rows::Program>(*last.program, *synthesis.program, places);
  return both;
}

class HostSpace : public Space {
 public:
  HostSpace(const Cpu& cpu, Grid grid)
      : cpu_(cpu),
        programs_(cpu.programs),
        model_(programs_.model),
        grid_(grid),
        slots_(model_.tensors.size()) {}
  ~HostSpace() override {
    for (Slot& slot : slots_) cpu_.context.heap.give(std::move(slot.memory));
  }

  Array input(size_t tensor) override {
    if (slots_[tensor].array && !slots_[tensor].array->data) forget(tensor);
    return resident(tensor);
  }
  Array output(size_t tensor) override { return resident(tensor); }
  void zero(size_t tensor) override {
    if (place(tensor, laid_out(tensor, nullptr))) return;
    std::memset(resident(tensor).data, 0, 4 * model_.tensors[tensor].values(grid_));
  }
  void run(size_t graph) override { run(graph, programs_.graphs[graph]); }
  void finish() override {}
  Array resident(size_t tensor) override {
    Slot& slot = slots_[tensor];
    if (!slot.array) {
      const Tensor& kind = model_.tensors[tensor];
      const size_t count = (kind.values(grid_) + 3) / (kind.type == rows::Type::kPixels ? 4 : 1);
      slot.memory = cpu_.context.heap.take(count);
      slot.array = laid_out(tensor, slot.memory.floats(count));
    }
    return *slot.array;
  }
  void copy(const Region& from, const Region& to, rows::Shape size) override {
    copy_on_host(from, to, size);
  }

  void run_both(size_t first, size_t second) override {
    if (!programs_.after_last[second].program) return Space::run_both(first, second);
    run(second, programs_.after_last[second]);
  }
  bool place(size_t tensor, const Array& array) override {
    if (programs_.handed_out[tensor]) return false;
    forget(tensor);
    slots_[tensor].array = array;
    return true;
  }
  void drop(size_t tensor) override { place(tensor, laid_out(tensor, nullptr)); }
  void forget(size_t tensor) override {
    cpu_.context.heap.give(std::exchange(slots_[tensor], {}).memory);
  }

 private:
  struct Slot {
    Buffer memory;
    std::optional<Array> array;
  };

  Array laid_out(size_t tensor, void* data) const {
    const Tensor& kind = model_.tensors[tensor];
    return (programs_.dense[tensor] ? Array::dense : Array::by_rows)(data, kind.type,
                                                                     kind.at(grid_));
  }

  void run(size_t graph, const Programs::Loaded& loaded) {
    std::vector<Array> inputs, outputs;
    for (const size_t tensor : loaded.inputs) inputs.push_back(resident(tensor));
    for (const size_t tensor : model_.graphs[graph].outputs) outputs.push_back(resident(tensor));
    cpu_.context.timed(static_cast<int>(graph), [&] {
      if (programs_.foreign[graph]) return cpu_.evaluate(graph, grid_, inputs, outputs);
      require(loaded.program != nullptr, "a graph of the model is not loaded");
      cpu_.context.runner.run(loaded.program, inputs, outputs);
    });
  }

  const Cpu& cpu_;
  const Programs& programs_;
  const Model& model_;
  const Grid grid_;
  std::vector<Slot> slots_;
};

}  // namespace

Programs::Programs(const Model& model_, std::vector<bool> foreign_)
    : model(model_),
      foreign(std::move(foreign_)),
      after_last(model.graphs.size()),
      handed_out(model.tensors.size()) {
  foreign.resize(model.graphs.size());
  const auto mark = [&](std::vector<bool>& marks, const Graph& graph) {
    for (const size_t tensor : graph.inputs) marks[tensor] = true;
    for (const size_t tensor : graph.outputs) marks[tensor] = true;
  };
  for (size_t index = 0; index < model.graphs.size(); ++index) {
    graphs.push_back({nullptr, model.graphs[index].inputs});
    if (foreign[index]) mark(handed_out, model.graphs[index]);
  }
  dense = handed_out;
  dense[model.image()] = dense[model.pixels()] = true;
  for (const Stage& stage : model.stages) {
    dense[stage.guide] = dense[stage.symbols] = true;
    if (model.analysis) dense[model.graphs[stage.target].outputs[0]] = true;
  }
}

void Programs::load(size_t graph, Bytes program) {
  if (graphs.at(graph).program) return;
  blaming("the model's " + model.graphs[graph].name, [&] {
    const Loaded loaded{std::make_shared<rows::Program>(program), graphs[graph].inputs};
    if (model.graphs[graph].outputs[0] == model.pixels() && graphs[model.last].program &&
        program.size <= kLightSynthesis) {
      after_last[graph] = joined(graphs[model.last], loaded, model.latent());
    }
    graphs[graph].program = loaded.program;
  });
}

std::unique_ptr<Space> Cpu::lend(Grid grid) { return std::make_unique<HostSpace>(*this, grid); }

void copy_on_host(const Region& from, const Region& to, rows::Shape size) {
  for (int row = 0; row < size.height; ++row) {
    for (int c = 0; c < size.channels; ++c) {
      std::copy_n(from.map.line<float>(c, from.top + row) + from.left, size.width,
                  to.map.line<float>(c, to.top + row) + to.left);
    }
  }
}

}  // namespace nic
