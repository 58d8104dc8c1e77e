#include "plan.hpp"

#include <algorithm>
#include <map>

namespace nic::rows {
namespace {

constexpr int kMaxSide = 1 << 14;
constexpr size_t kMaxScratch = size_t{1} << 26, kNone = SIZE_MAX;
// A band repeats some of its neighbours' rows, and its thread must be woken.
constexpr int kLeastRows = 4;
constexpr double kLeastWork = 1 << 20;  // In multiply-accumulates.

bool is_output(const Node& node) { return node.op == Op::kOutput || node.op == Op::kPixels; }

int size_after(const Axis& axis, int size) {
  return std::min(axis.most, (size + axis.extra + axis.step - 1) / axis.step);
}

const Array& array_for(const Node& node, const std::vector<Array>& arrays, Type type) {
  const auto index = static_cast<size_t>(node.argument);
  require(index < arrays.size() && arrays[index].type == type &&
              arrays[index].shape.channels == node.channels,
          "an array is missing, or has the wrong type or channels");
  return arrays[index];
}

Shape shape_of(const Node& node, const Call& call) {
  if (node.op == Op::kConstant) return {node.channels, 1, 1};
  if (node.op == Op::kInput) {
    return array_for(node, call.inputs, node.flag ? Type::kInt : Type::kFloat).shape;
  }
  const Shape &in = call.shapes[node.inputs.front()], &last = call.shapes[node.inputs.back()];
  Shape out{node.channels, in.height, in.width};
  bool fits = true;
  switch (node.op) {
    case Op::kOutput:
    case Op::kPixels: {
      const Type type = node.op == Op::kPixels ? Type::kPixels : Type::kFloat;
      fits = in.same_area(array_for(node, call.outputs, type).shape);
      break;
    }
    case Op::kWindow:
      out = {node.channels, size_after(node.down, in.height), size_after(node.across, in.width)};
      break;
    case Op::kConcat:
      for (const size_t input : node.inputs) fits = fits && in.same_area(call.shapes[input]);
      break;
    case Op::kShuffle:
      out = {node.channels, in.height * node.factor, in.width * node.factor};
      break;
    case Op::kUnshuffle:
      out = {node.channels, in.height / 2, in.width / 2};
      break;
    case Op::kConv:
    case Op::kNarrowConv:
    case Op::kDepthwise:
      out = {node.channels, in.height - node.rows + 1, in.width - node.columns + 1};
      fits = node.inputs.size() == 1 || out.same_area(last);
      break;
    case Op::kAdd:
    case Op::kMultiply:
    case Op::kDivide:
      if (in.is_point()) out = {node.channels, last.height, last.width};
      fits = last.is_point() || out.same_area(last);
      break;
    case Op::kAttention:
      fits = in.height % kSide == 0 && in.width % kSide == 0;
      break;
    default:
      break;
  }
  require(fits, "a map's size does not suit an operator");
  return out;
}

struct Span {
  int first, count;
};

// The rows of its `index`th input that one row of a node takes.
Span rows_taken(const Node& node, size_t index, int row, int height) {
  switch (node.op) {
    case Op::kWindow: {
      const int wanted = node.down.first + row * node.down.step;
      const int nearest = std::clamp(wanted, 0, height - 1);
      return {nearest, node.flag || nearest == wanted};
    }
    case Op::kShuffle:
      return {row / node.factor, 1};
    case Op::kUnshuffle:
      return {2 * row, 2};
    case Op::kAttention: {
      const int start = window_start(node, row), first = std::max(start, 0);
      return {first, std::min(start + kSide, height) - first};
    }
    default:
      return {height == 1 ? 0 : row, index == 0 ? node.rows : 1};
  }
}

class Scheduler {
 public:
  Scheduler(const Call& call, Plan& plan) : call_(call), plan_(plan) {
    for (const Shape& shape : call.shapes) {
      starts_.push_back(known_.size());
      known_.resize(known_.size() + static_cast<size_t>(shape.height), kNone);
    }
  }

  size_t need(size_t index, int row) {
    size_t& step = known_[starts_[index] + static_cast<size_t>(row)];
    if (step != kNone) return step;
    const Node& node = call_.nodes[index];
    const size_t mark = pending_.size();
    for (size_t i = 0; i < node.inputs.size(); ++i) {
      const Span span = rows_taken(node, i, row, call_.shapes[node.inputs[i]].height);
      for (int r = 0; r < span.count; ++r) pending_.push_back(need(node.inputs[i], span.first + r));
    }
    step = plan_.steps.size();
    plan_.steps.push_back({index, row, plan_.sources.size(), pending_.size() - mark, 0});
    plan_.sources.insert(plan_.sources.end(), pending_.data() + mark,
                         pending_.data() + pending_.size());
    pending_.resize(mark);
    return step;
  }

 private:
  const Call& call_;
  Plan& plan_;
  std::vector<size_t> starts_, known_, pending_;
};

// A row takes the memory of the same size that was freed last, which is the warmest.
void place(const Call& call, Plan& plan) {
  std::map<size_t, std::vector<size_t>> free_by_size;
  std::vector<size_t> sizes, uses(plan.steps.size());
  std::vector<std::vector<size_t>*> free_lists;
  for (const Shape& shape : call.shapes) {
    sizes.push_back(static_cast<size_t>(round_up(shape.channels, kGroup) * shape.pitch()));
    free_lists.push_back(&free_by_size[sizes.back()]);
  }
  for (const size_t source : plan.sources) ++uses[source];
  for (Step& step : plan.steps) {
    if (!is_output(call.nodes[step.node])) {
      std::vector<size_t>& free = *free_lists[step.node];
      if (free.empty()) {
        free.push_back(plan.scratch);
        plan.scratch += sizes[step.node];
        require(plan.scratch <= kMaxScratch, "its rows need too much memory");
      }
      step.offset = free.back();
      free.pop_back();
    }
    for (size_t i = 0; i < step.sources; ++i) {
      const size_t source = plan.sources[step.first_source + i];
      const Step& done = plan.steps[source];
      if (--uses[source] == 0) free_lists[done.node]->push_back(done.offset);
    }
  }
}

}  // namespace

Call::Call(const Program& program, std::vector<Array> inputs_, std::vector<Array> outputs_)
    : nodes(program.nodes), inputs(std::move(inputs_)), outputs(std::move(outputs_)) {
  std::vector<int> writers(outputs.size());
  for (const Node& node : nodes) {
    const Shape shape = shape_of(node, *this);
    require(std::min(shape.height, shape.width) > 0 &&
                std::max(shape.height, shape.width) <= kMaxSide,
            "a map is empty or too large");
    shapes.push_back(shape);
    if (is_output(node)) ++writers[static_cast<size_t>(node.argument)];
  }
  for (const int count : writers) require(count == 1, "an output is not written just once");
}

int Call::bands(int threads) const {
  double work = 0;
  int most = 1;
  for (size_t i = 0; i < nodes.size(); ++i) {
    const size_t weights = nodes[i].weights.size() + nodes[i].narrow_weights.size();
    const double area = shapes[i].height * shapes[i].width;
    work += area * (static_cast<double>(weights) + 4 * shapes[i].channels);
    if (is_output(nodes[i])) most = std::max(most, shapes[i].height / kLeastRows);
  }
  const double worth = std::min<double>(work / kLeastWork, std::min(most, threads));
  return std::max(1, static_cast<int>(worth));
}

Plan::Plan(const Call& call, int band, int bands) {
  // The outputs advance together, so that none holds rows back for another.
  struct Goal {
    double depth;
    size_t node;
    int row;
  };
  std::vector<Goal> goals;
  for (size_t node = 0; node < call.nodes.size(); ++node) {
    const int height = is_output(call.nodes[node]) ? call.shapes[node].height : 0;
    for (int row = height * band / bands; row < height * (band + 1) / bands; ++row) {
      goals.push_back({(row + 1.0) / height, node, row});
    }
  }
  std::stable_sort(goals.begin(), goals.end(),
                   [](const Goal& a, const Goal& b) { return a.depth < b.depth; });
  Scheduler scheduler(call, *this);
  for (const Goal& goal : goals) scheduler.need(goal.node, goal.row);
  place(call, *this);
}

}  // namespace nic::rows
