#include "rows/call.hpp"

#include "rows/instruction_sets.hpp"

namespace nic::rows {
namespace {

// A thread repeats some of its neighbours' rows, and must be woken.
constexpr int kLeastSlices = 4, kMostSlices = 128;
constexpr double kLeastWork = 1 << 19;  // In multiply-accumulates.
constexpr double kWorkToMove = 16;      // A value, out of one core's cache and into another's.

const Array& array_for(const Node& node, const std::vector<Array>& arrays, Type type) {
  const auto index = static_cast<size_t>(node.argument);
  require(index < arrays.size() && arrays[index].type == type &&
              arrays[index].shape.channels == node.channels,
          "an array is missing, or has the wrong type or channels");
  return arrays[index];
}

// About, in multiply-accumulates.
double work_of(const Call& call, size_t node, int rows) {
  const size_t weights = call.nodes[node].weights.size() + call.nodes[node].narrow_weights.size();
  const Shape& shape = call.shapes[node];
  return (static_cast<double>(weights) + 4 * shape.channels) * rows * shape.width;
}

Span cover(Span a, Span b) {
  if (a.count == 0 || b.count == 0) return a.count ? a : b;
  const int first = std::min(a.first, b.first);
  return {first, std::max(a.first + a.count, b.first + b.count) - first};
}

}  // namespace

Shapes shapes_of(const Program& program, const std::vector<Array>& inputs) {
  Shapes shapes, given;
  for (const Node& node : program.nodes) {
    given.clear();
    for (const size_t input : node.inputs) given.push_back(shapes[input]);
    const Shape shape = node.role == Role::kInput ? array_for(node, inputs, node.type).shape
                                                  : rules_of(node.op).shape(node, given);
    require(
        std::min(shape.height, shape.width) > 0 && std::max(shape.height, shape.width) <= kMaxSide,
        "a map's size does not suit an operator");
    shapes.push_back(shape);
  }
  return shapes;
}

Call::Call(const Program& program, const std::vector<Array>& inputs_,
           const std::vector<Array>& outputs_)
    : nodes(program.nodes),
      inputs(inputs_),
      outputs(outputs_),
      shapes(shapes_of(program, inputs)),
      wanted(nodes.size()) {
  std::vector<int> writers(outputs.size());
  for (size_t i = 0; i < nodes.size(); ++i) {
    if (!nodes[i].is_output()) continue;
    const bool pixels = nodes[i].role == Role::kPixels;
    const Array& array = array_for(nodes[i], outputs, pixels ? Type::kPixels : Type::kFloat);
    require(shapes[i] == array.shape, "a map's size does not suit its array");
    ++writers[static_cast<size_t>(nodes[i].argument)];
    if (array.data)
      wanted[i] = pixels ? Span{array.top, array.canvas.height} : Span{0, shapes[i].height};
    slices = std::max(slices, std::min(wanted[i].count, kMostSlices));
  }
  for (const int count : writers) require(count == 1, "an output is not written just once");
}

bool Call::is_view(size_t index) const {
  const Node& node = nodes[index];
  if (node.role != Role::kWindow || node.across.step != 1) return false;
  const Shape &in = shapes[node.inputs[0]], &out = shapes[index];
  const auto inside = [](const Axis& axis, int size, int limit) {
    return axis.first >= 0 && axis.first + (size - 1) * axis.step < limit;
  };
  return inside(node.across, out.width, in.width) && inside(node.down, out.height, in.height);
}

int Call::threads_for(int threads) const {
  double work = 0;
  for (size_t i = 0; i < nodes.size(); ++i) work += work_of(*this, i, shapes[i].height);
  const double worth =
      std::min<double>(work / kLeastWork, std::min(slices / kLeastSlices, threads));
  return std::max(1, static_cast<int>(worth));
}

bool Call::suits_layers(int bands) const {
  const auto work = [&](int parts) {
    double total = 0;
    for (int part = 0; part < parts; ++part) {
      const int first = slices * part / parts;
      const std::vector<Span> rows = rows_for({first, slices * (part + 1) / parts - first});
      for (size_t i = 0; i < nodes.size(); ++i) total += work_of(*this, i, rows[i].count);
    }
    return total;
  };
  double values = 0;
  for (const Shape& shape : shapes) values += 1.0 * shape.channels * shape.height * shape.width;
  return work(bands) - work(1) > kWorkToMove * values;
}

std::vector<Span> Call::rows_for(Span part) const {
  std::vector<Span> rows(nodes.size());
  for (size_t index = nodes.size(); index-- > 0;) {
    const Node& node = nodes[index];
    if (node.is_output()) {
      const auto [first, count] = wanted[index];
      const int begin = count * part.first / slices;
      rows[index] = {first + begin, count * (part.first + part.count) / slices - begin};
    }
    for (int row = rows[index].first; row < rows[index].first + rows[index].count; ++row) {
      for (size_t i = 0; i < node.inputs.size(); ++i) {
        const size_t input = node.inputs[i];
        rows[input] =
            cover(rows[input], rules_of(node.op).rows(node, i, row, shapes[input].height));
      }
    }
  }
  return rows;
}

}  // namespace nic::rows
