#include "codec/chain.hpp"

namespace nic {
namespace {

using rows::Array;

// The positions with the same column + lag * row, from the top down.
struct Diagonal {
  int number, lag, top, count;

  // Each channel of a map there, moved by a tap, as channels of `to` from `first` on. Outside the
  // map lie zeros.
  void gather(const Array& map, std::array<int, 2> tap, const Array& to, int first) const {
    for (int c = 0; c < map.shape.channels; ++c) {
      float* const line = to.line<float>(first + c, 0);
      for (int i = 0; i < count; ++i) {
        const int y = top + i + tap[0], x = number - lag * (top + i) + tap[1];
        line[i] = y >= 0 && x >= 0 && x < map.shape.width ? map.line<float>(c, y)[x] : 0;
      }
    }
  }
};

void copy_lines(const Array& from, const Array& to, int count) {
  for (int c = 0; c < from.shape.channels; ++c)
    std::copy_n(from.line<float>(c, 0), count, to.line<float>(c, 0));
}

}  // namespace

void Walk::sweep(size_t index, const Array& guide, const Array* target, const Array& values) const {
  const Stage& stage = model.stages[index];
  const Wavefront& front = *stage.wavefront;
  const Graph& graph = model.graphs[front.graph];
  const auto [channels, height, width] = values.shape;
  int lag = 1;  // How many columns each row runs behind the one above.
  for (const auto& [down, across] : front.taps) {
    if (down < 0 && across > 0) lag = std::max(lag, across / -down + 1);
  }
  const bool adds_mean = stage.bins->shifts == 0;
  std::unique_ptr<Space> space;
  // There, each size has its own buffers, so all diagonals take the longest's.
  if (device.is_remote()) space = device.lend({1, std::min(height, (width + lag - 1) / lag)});
  std::vector<int32_t> symbols;
  std::vector<float> floats;
  for (int number = 0; number < width + lag * (height - 1); ++number) {
    const int top = number < width ? 0 : (number - width) / lag + 1;
    const Diagonal diagonal{number, lag, top, std::min(height, number / lag + 1) - top};
    const int count = diagonal.count;
    if (count <= 0) continue;
    if (!device.is_remote()) space = device.lend({1, count});
    const Array neighbours = space->input(graph.inputs[0]);
    for (size_t tap = 0; tap < front.taps.size(); ++tap)
      diagonal.gather(values, front.taps[tap], neighbours, static_cast<int>(tap) * channels);
    diagonal.gather(guide, {0, 0}, space->input(graph.inputs[1]), 0);
    space->run(front.graph);
    const Array given[] = {space->output(graph.outputs[1]), space->output(graph.outputs[0])};
    space->finish();

    const rows::Shape shape{channels, 1, count};
    const size_t n = shape.values();
    const auto of_scales = static_cast<size_t>(stage.bins->scales()) * n;
    const auto of_means = static_cast<size_t>(stage.bins->means()) * n;
    floats.resize(of_scales + of_means + n);
    symbols.resize(n);
    float *const scales = floats.data(), *const means = scales + of_scales,
                 *const own = means + of_means;
    const auto row = [&](float* data) { return Array::dense(data, rows::Type::kFloat, shape); };
    for (const auto& [from, to] : {std::pair{given[0], scales}, {given[1], means}})
      copy_lines(from, Array::dense(to, rows::Type::kFloat, {from.shape.channels, 1, count}),
                 count);
    if (target) diagonal.gather(*target, {0, 0}, row(own), 0);
    for (size_t i = 0; target && adds_mean && i < n; ++i) own[i] -= means[i];
    party.exchange({index, shape, scales, target ? own : nullptr, symbols.data()});

    for (size_t i = 0; i < n; ++i)
      own[i] = static_cast<float>(symbols[i]) + (adds_mean && !front.finish ? means[i] : 0);
    Array decoded = row(own);
    if (front.finish) {
      copy_lines(decoded, space->input(front.symbols), count);
      space->run(*front.finish);
      decoded = space->output(model.graphs[*front.finish].outputs[0]);
      space->finish();
    }
    for (int c = 0; c < channels; ++c) {
      for (int i = 0; i < count; ++i)
        values.line<float>(c, top + i)[number - lag * (top + i)] = decoded.line<float>(c, 0)[i];
    }
  }
}

}  // namespace nic
