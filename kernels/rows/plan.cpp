#include "rows/plan.hpp"

#include <map>

#include "rows/instruction_sets.hpp"

namespace nic::rows {
namespace {

constexpr size_t kMaxScratch = size_t{1} << 26, kMaxSources = size_t{1} << 23;
constexpr size_t kMostForLayers = size_t{1} << 24;
constexpr uint32_t kNone = UINT32_MAX;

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
    if (call_.is_view(index))
      return step = need(node.inputs[0], node.down.first + row * node.down.step);
    const size_t mark = pending_.size();
    for (size_t i = 0; i < node.inputs.size(); ++i) {
      const Span span = rules_of(node.op).rows(node, i, row, call_.shapes[node.inputs[i]].height);
      for (int r = 0; r < span.count; ++r) {
        const uint32_t source = need(node.inputs[i], span.first + r);
        pending_.push_back({static_cast<uint32_t>(node.inputs[i]), source});
      }
    }
    require(plan_.sources.size() + plan_.steps.size() < kMaxSources, "it has too many rows");
    step = static_cast<uint32_t>(plan_.steps.size());
    plan_.steps.push_back({static_cast<uint32_t>(index), row,
                           static_cast<uint32_t>(plan_.sources.size()),
                           static_cast<uint32_t>(pending_.size() - mark), 0});
    plan_.sources.insert(plan_.sources.end(), pending_.data() + mark,
                         pending_.data() + pending_.size());
    plan_.most_sources = std::max(plan_.most_sources, pending_.size() - mark);
    pending_.resize(mark);
    return step;
  }

 private:
  const Call& call_;
  Plan& plan_;
  std::vector<size_t> starts_;
  std::vector<uint32_t> known_;
  std::vector<Source> pending_;
};

size_t row_size(const Shape& shape) {
  return static_cast<size_t>((shape.channels + kSpareChannels) * shape.pitch());
}

// A row takes the memory of the same size that was freed last, which is the warmest.
void place(const Call& call, Plan& plan) {
  std::map<size_t, std::vector<uint32_t>> free_by_size;
  std::vector<size_t> sizes;
  std::vector<uint32_t> uses(plan.steps.size());
  std::vector<std::vector<uint32_t>*> free_lists;
  for (const Shape& shape : call.shapes) {
    sizes.push_back(row_size(shape));
    free_lists.push_back(&free_by_size[sizes.back()]);
  }
  for (const Source& source : plan.sources) ++uses[source.step];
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
      const uint32_t source = plan.sources[step.first_source + i].step;
      const Step& done = plan.steps[source];
      if (--uses[source] == 0) free_lists[done.node]->push_back(done.offset);
    }
  }
}

// A map takes the first gap that holds it, and keeps it until the last layer that reads it is done.
bool place_maps(const Call& call, Plan& plan) {
  std::vector<size_t> last_use(call.nodes.size());
  for (size_t node = 0; node < call.nodes.size(); ++node) {
    for (size_t input : call.nodes[node].inputs) {
      while (call.is_view(input)) input = call.nodes[input].inputs[0];
      last_use[input] = node;
    }
  }
  struct Taken {
    size_t end, until;
  };
  std::map<size_t, Taken> taken;
  for (size_t node = 0, next = 0; node < call.nodes.size(); next = plan.ends[node++]) {
    const size_t row = row_size(call.shapes[node]), rows = plan.ends[node] - next;
    if (call.nodes[node].is_output() || rows == 0) continue;
    if (row > kMostForLayers / rows) return false;
    size_t start = 0;
    for (const auto& [first, other] : taken) {
      if (other.until < node) continue;
      if (first - start >= rows * row) break;
      start = other.end;
    }
    taken[start] = {start + rows * row, last_use[node]};
    plan.scratch = std::max(plan.scratch, start + rows * row);
    if (plan.scratch > kMostForLayers) return false;
    for (size_t i = 0; i < rows; ++i)
      plan.steps[next + i].offset = static_cast<uint32_t>(start + i * row);
  }
  return true;
}

}  // namespace

Plan::Plan(const Call& call, Span slices, bool upward_) : upward(upward_) {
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

std::optional<Plan> Plan::by_layers(const Call& call) {
  Plan plan;
  Scheduler scheduler(call, plan);
  const std::vector<Span> rows = call.rows_for({0, call.slices});
  for (size_t node = 0; node < rows.size(); ++node) {
    for (int i = 0; i < rows[node].count; ++i) scheduler.need(node, rows[node].first + i);
    plan.ends.push_back(plan.steps.size());
  }
  if (!place_maps(call, plan)) return std::nullopt;
  return plan;
}

}  // namespace nic::rows
