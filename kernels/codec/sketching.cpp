#include "codec/sketching.hpp"

#include "codec/reading.hpp"
#include "codec/tiling.hpp"
#include "devices/cpu.hpp"

namespace nic {

// Its inputs are small, so those of all the tiles are gathered, and it runs once.
void draw(const Sketch& sketch, const Decoding& d) {
  check_fit(d.model, d.file, d.engine_id);
  const Model& model = d.model;
  const Canvas& canvas = d.canvas;
  const Tiling tiling(model, d.file);
  const int cell = model.align / sketch.scale;
  const Box held = tiling.with_halo(
      Tiling::cells_of({canvas.top, canvas.left, canvas.height, canvas.width}, cell), 1);
  const float lambda = model.lambda(d.file.quality);
  std::vector<std::vector<float>> memory;
  std::vector<rows::Array> inputs;
  for (const size_t tensor : sketch.inputs) {
    const rows::Shape shape = model.tensors[tensor].at(held.grid());
    memory.emplace_back(shape.values(), tensor == Model::kLambda ? lambda : 0);
    inputs.push_back(rows::Array::dense(memory.back().data(), rows::Type::kFloat, shape));
  }
  const size_t last = *model.stages[sketch.stages].prior;
  for (size_t index = 0; index < tiling.count; ++index) {
    const Box box = tiling.box(index), shared = box.with_halo(0, held);
    if (shared.is_empty()) continue;
    d.context.between_tiles();
    const auto space = d.priors.lend(box.grid());
    Reading reading(d, index, lambda);
    Walk{d.context, model, d.priors, reading}.along(*space, lambda, sketch.stages);
    for (const size_t tensor : model.graphs[last].outputs) {
      if (std::count(sketch.inputs.begin(), sketch.inputs.end(), tensor) == 0) space->drop(tensor);
    }
    space->run(last);
    std::vector<rows::Array> made;
    for (const size_t tensor : sketch.inputs)
      made.push_back(tensor == Model::kLambda ? rows::Array{} : space->output(tensor));
    space->finish();
    for (size_t i = 0; i < inputs.size(); ++i) {
      if (sketch.inputs[i] == Model::kLambda) continue;
      const Tensor& kind = model.tensors[sketch.inputs[i]];
      const Cells from{kind, made[i]}, to{kind, inputs[i]};
      copy_on_host(from.at(shared.top - box.top, shared.left - box.left),
                   to.at(shared.top - held.top, shared.left - held.left), kind.at(shared.grid()));
    }
  }
  const rows::Shape shape{3, held.grid().rows * cell, held.grid().columns * cell};
  d.context.runner.run(sketch.program, inputs,
                       {rows::Array::pixels(shape, canvas, canvas.top - held.top * cell,
                                            canvas.left - held.left * cell)});
}

}  // namespace nic
