#include "decoder/chain.hpp"

namespace nic {
namespace {

// Where each tensor lies. One that nothing takes any more gives its place to a later one.
class Layout {
 public:
  Layout(const Model& model, const Graph& last, Grid grid)
      : offsets(model.tensors.size()), last_use_(model.tensors.size()) {
    const size_t end = model.stages.size();
    for (size_t step = 0; step <= end; ++step) {
      const Graph* graph = step == end                ? &last
                           : model.stages[step].prior ? &*model.stages[step].prior
                                                      : nullptr;
      for (const size_t tensor : graph ? graph->inputs : std::vector<size_t>())
        last_use_[tensor] = step;
      if (step < end && model.stages[step].bins) last_use_[model.stages[step].guide] = step;
    }
    for (const size_t tensor : {Model::kLambda, Model::kGrid})
      place(tensor, model.tensors[tensor], grid, 0);
    for (size_t step = 0; step < end; ++step) {
      const Stage& stage = model.stages[step];
      for (const size_t tensor : stage.prior ? stage.prior->outputs : std::vector<size_t>()) {
        place(tensor, model.tensors[tensor], grid, step);
      }
      place(stage.symbols, model.tensors[stage.symbols], grid, step);
    }
  }
  bool is_taken_after(size_t tensor, size_t step) const { return last_use_[tensor] > step; }

  std::vector<size_t> offsets;
  size_t size = 0;

 private:
  struct Held {
    size_t start, end, until;
  };

  void place(size_t index, const Tensor& tensor, Grid grid, size_t step) {
    const rows::Shape shape = tensor.at(grid);
    if (1.0 * shape.channels * shape.height * shape.width + static_cast<double>(size) >
        kMaxFloats) {
      throw Error(NIC_TOO_LARGE, "a tile of this model needs more than 1 GiB");
    }
    const auto over = [&](const Held& held) { return held.until < step; };
    held_.erase(std::remove_if(held_.begin(), held_.end(), over), held_.end());
    const size_t length = (tensor.values(grid) + 15) / 16 * 16;
    size_t start = 0;
    auto next = held_.begin();
    for (; next != held_.end() && next->start < start + length; ++next) start = next->end;
    held_.insert(next, {start, start + length, std::max(last_use_[index], step)});
    offsets[index] = start;
    size = std::max(size, start + length);
  }

  std::vector<size_t> last_use_;
  std::vector<Held> held_;  // In order.
};

void walk(Context& context, const Model& model, TileReader& reader, Grid grid, float lambda,
          const Graph& last, int last_step, const rows::Array& result) {
  const Layout layout(model, last, grid);
  float* const memory = context.tensors.floats(layout.size);
  std::vector<rows::Array> arrays, inputs, outputs;
  for (size_t i = 0; i < model.tensors.size(); ++i) {
    const Tensor& tensor = model.tensors[i];
    const auto codes = [&](const Stage& stage) { return stage.guide == i || stage.symbols == i; };
    const bool coded = std::any_of(model.stages.begin(), model.stages.end(), codes);
    // The coder takes a channel at a time.
    const auto laid_out = coded ? rows::Array::dense : rows::Array::by_rows;
    arrays.push_back(laid_out(memory + layout.offsets[i], tensor.type, tensor.at(grid)));
  }
  *arrays[Model::kLambda].line<float>(0, 0) = lambda;
  std::fill_n(arrays[Model::kGrid].line<float>(0, 0), grid.rows * grid.columns, 0.0f);
  arrays[model.latent()] = result;
  const auto run = [&](const Graph& graph, int step) {
    inputs.clear();
    outputs.clear();
    for (const size_t tensor : graph.inputs) inputs.push_back(arrays[tensor]);
    for (const size_t tensor : graph.outputs) outputs.push_back(arrays[tensor]);
    context.timed(step, [&] { context.runner.run(graph.program, inputs, outputs); });
  };

  for (size_t index = 0; index < model.stages.size(); ++index) {
    const Stage& stage = model.stages[index];
    rows::Array &guide = arrays[stage.guide], &symbols = arrays[stage.symbols];
    // A stage of zeros needs no scales, and takes no memory.
    const bool skipped = !reader.is_coded() && !stage.wavefront;
    if (skipped && stage.bins && !layout.is_taken_after(stage.guide, index)) guide.data = nullptr;
    if (stage.prior) run(*stage.prior, static_cast<int>(index));
    const size_t count = model.tensors[stage.symbols].values(grid);
    const auto level = static_cast<uint32_t>(model.levels != 0 ? lambda - 1 : 0);
    do {
      if (skipped) {
        symbols.data = nullptr;
      } else if (stage.wavefront) {
        context.timed(static_cast<int>(index),
                      [&] { sweep(context, model, stage, reader, guide, symbols); });
      } else {
        context.timed(kEntropyStep, [&] {
          int32_t* const to = symbols.line<int32_t>(0, 0);
          if (stage.bins) return reader.get_scaled(*stage.bins, guide.line<float>(0, 0), to, count);
          reader.get_channels(stage.first_table + level * stage.tables_per_level,
                              static_cast<size_t>(symbols.shape.channels), to, count);
        });
      }
    } while (!reader.accept());
  }
  run(last, last_step);
}

}  // namespace

void decode_latent(Context& context, const Model& model, TileReader& reader, Grid grid,
                   float lambda, const rows::Array& latent) {
  walk(context, model, reader, grid, lambda, model.last, kLatentStep, latent);
}

void decode_pixels(Context& context, const Model& model, TileReader& reader, Grid grid,
                   float lambda, const rows::Array& pixels) {
  walk(context, model, reader, grid, lambda, *model.synthesis.from_stages, kSynthesisStep, pixels);
}

}  // namespace nic
