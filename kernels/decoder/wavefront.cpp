#include <map>

#include "decoder/chain.hpp"

namespace nic {

void sweep(Context& context, const Model& model, const Stage& stage, TileReader& reader,
           const rows::Array& guide, const rows::Array& values) {
  const Wavefront& front = *stage.wavefront;
  const int channels = values.shape.channels, height = values.shape.height,
            width = values.shape.width;
  int lag = 1;  // How many columns each row runs behind the one above.
  for (const auto& [down, across] : front.taps) {
    if (down < 0 && across > 0) lag = std::max(lag, across / -down + 1);
  }
  std::map<size_t, std::vector<float>> tensors;
  std::vector<int32_t> symbols;
  std::vector<float> scales;
  for (int diagonal = 0; diagonal < width + lag * (height - 1); ++diagonal) {
    const int top = diagonal < width ? 0 : (diagonal - width) / lag + 1;
    const int count = std::min(height, diagonal / lag + 1) - top;
    if (count <= 0) continue;
    const auto tensor = [&](size_t index) {
      tensors[index].resize(model.tensors[index].values({1, count}));
      return tensors[index].data();
    };
    const auto run = [&](const Graph& graph) {
      const auto arrays = [&](const std::vector<size_t>& indices) {
        std::vector<rows::Array> all;
        for (const size_t i : indices) {
          all.push_back(
              rows::Array::dense(tensor(i), rows::Type::kFloat, model.tensors[i].at({1, count})));
        }
        return all;
      };
      context.runner.run(graph.program, arrays(graph.inputs), arrays(graph.outputs));
      return tensor(graph.outputs[0]);
    };
    // Each channel of a map at the diagonal's positions, moved by a tap. Outside lie zeros.
    const auto gather = [&](const rows::Array& map, int down, int across, float*& to) {
      for (int c = 0; c < map.shape.channels; ++c) {
        for (int row = top; row < top + count; ++row) {
          const int y = row + down, x = diagonal - lag * row + across;
          *to++ = y >= 0 && x >= 0 && x < width ? map.line<float>(c, y)[x] : 0;
        }
      }
    };
    float *neighbours = tensor(front.graph.inputs[0]), *local = tensor(front.graph.inputs[1]);
    for (const auto& [down, across] : front.taps) gather(values, down, across, neighbours);
    gather(guide, 0, 0, local);
    const float* const means = run(front.graph);
    const auto n = static_cast<size_t>(channels * count);
    scales = tensors[front.graph.outputs[1]];
    scales.insert(scales.end(), means, means + n);
    symbols.resize(n);
    reader.get_scaled(*stage.bins, scales.data(), symbols.data(), n);
    float* decoded = front.finish ? tensor(front.symbols) : scales.data();
    for (size_t i = 0; i < n; ++i) {
      decoded[i] =
          static_cast<float>(symbols[i]) + (front.finish || stage.bins->shifts != 0 ? 0 : means[i]);
    }
    if (front.finish) decoded = run(*front.finish);
    for (int c = 0; c < channels; ++c) {
      for (int row = top; row < top + count; ++row)
        values.line<float>(c, row)[diagonal - lag * row] = *decoded++;
    }
  }
}

}  // namespace nic
