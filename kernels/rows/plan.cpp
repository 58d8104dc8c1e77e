#include "rows/plan.hpp"

#include <map>

#include "rows/instruction_sets.hpp"

namespace nic::rows {
namespace {

constexpr size_t kMaxScratch = size_t{1} << 26, kMaxSources = size_t{1} << 23;
constexpr uint32_t kNone = UINT32_MAX;
// A thread repeats some of its neighbours' rows, and must be woken.
constexpr int kLeastSlices = 4, kMostSlices = 128;
constexpr double kLeastWork = 1 << 19;  // In multiply-accumulates.

const Array& array_for(const Node& node, const std::vector<Array>& arrays, Type type) {
  const auto index = static_cast<size_t>(node.argument);
  require(index < arrays.size() && arrays[index].type == type &&
              arrays[index].shape.channels == node.channels,
          "an array is missing, or has the wrong type or channels");
  return arrays[index];
}

class Scheduler {
 public:
  Scheduler(const Call& call, Plan& plan) : call_(call), plan_(plan) {
    for (const Shape& shape : call.shapes) {
      starts_.push_back(known_.size());
      known_.resize(known_.size() + static_cast<size_t>(shape.height), kNone);
    }
  }

  uint32_t need(size_t index, int row) {
    uint32_t& step = known_[starts_[index] + static_cast<size_t>(row)];
    if (step != kNone) return step;
    const Node& node = call_.nodes[index];
    const size_t mark = pending_.size();
    for (size_t i = 0; i < node.inputs.size(); ++i) {
      const Span span = rules_of(node.op).rows(node, i, row, call_.shapes[node.inputs[i]].height);
      for (int r = 0; r < span.count; ++r) pending_.push_back(need(node.inputs[i], span.first + r));
    }
    require(plan_.sources.size() + plan_.steps.size() < kMaxSources, "it has too many rows");
    step = static_cast<uint32_t>(plan_.steps.size());
    plan_.steps.push_back({static_cast<uint32_t>(index), row,
                           static_cast<uint32_t>(plan_.sources.size()),
                           static_cast<uint32_t>(pending_.size() - mark), 0});
    plan_.sources.insert(plan_.sources.end(), pending_.data() + mark,
                         pending_.data() + pending_.size());
    pending_.resize(mark);
    return step;
  }

 private:
  const Call& call_;
  Plan& plan_;
  std::vector<size_t> starts_;
  std::vector<uint32_t> known_, pending_;
};

// A row takes the memory of the same size that was freed last, which is the warmest.
void place(const Call& call, Plan& plan) {
  std::map<size_t, std::vector<uint32_t>> free_by_size;
  std::vector<size_t> sizes;
  std::vector<uint32_t> uses(plan.steps.size());
  std::vector<std::vector<uint32_t>*> free_lists;
  for (const Shape& shape : call.shapes) {
    sizes.push_back(static_cast<size_t>((shape.channels + kSpareChannels) * shape.pitch()));
    free_lists.push_back(&free_by_size[sizes.back()]);
  }
  for (const uint32_t source : plan.sources) ++uses[source];
  for (Step& step : plan.steps) {
    if (!call.nodes[step.node].is_output()) {
      std::vector<uint32_t>& free = *free_lists[step.node];
      if (free.empty()) {
        free.push_back(static_cast<uint32_t>(plan.scratch));
        plan.scratch += sizes[step.node];
        require(plan.scratch <= kMaxScratch, "its rows need too much memory");
      }
      step.offset = free.back();
      free.pop_back();
    }
    for (size_t i = 0; i < step.sources; ++i) {
      const uint32_t source = plan.sources[step.first_source + i];
      const Step& done = plan.steps[source];
      if (--uses[source] == 0) free_lists[done.node]->push_back(done.offset);
    }
  }
}

}  // namespace

Shapes shapes_of(const Program& program, const std::vector<Array>& inputs) {
  Shapes shapes, given;
  for (const Node& node : program.nodes) {
    given.clear();
    for (const size_t input : node.inputs) given.push_back(shapes[input]);
    const Shape shape = node.role == Role::kInput
                            ? array_for(node, inputs, node.flag ? Type::kInt : Type::kFloat).shape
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

int Call::threads_for(int threads) const {
  double work = 0;
  for (size_t i = 0; i < nodes.size(); ++i) {
    const size_t weights = nodes[i].weights.size() + nodes[i].narrow_weights.size();
    const double area = shapes[i].height * shapes[i].width;
    work += area * (static_cast<double>(weights) + 4 * shapes[i].channels);
  }
  const double worth =
      std::min<double>(work / kLeastWork, std::min(slices / kLeastSlices, threads));
  return std::max(1, static_cast<int>(worth));
}

Plan::Plan(const Call& call, Span slices, bool upward) {
  Scheduler scheduler(call, *this);
  for (int done = 0; done < slices.count; ++done) {
    const int slice = slices.first + (upward ? slices.count - 1 - done : done);
    for (size_t node = 0; node < call.nodes.size(); ++node) {
      const auto [first, count] = call.wanted[node];
      const int begin = count * slice / call.slices, end = count * (slice + 1) / call.slices;
      for (int i = 0; i < end - begin; ++i)
        scheduler.need(node, first + (upward ? end - 1 - i : begin + i));
    }
    ends.push_back(steps.size());
  }
  place(call, *this);
}

}  // namespace nic::rows
