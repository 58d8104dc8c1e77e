// The order in which a program's rows are computed, and where each row is kept.
//
// A row is computed just before its first use, and its memory is reused after its last. So the
// working set is a few rows of each map, which stay in the core's own cache. Where maps are so low
// that threads would repeat much of each other's work, they go layer by layer instead.
#pragma once

#include <optional>

#include "rows/call.hpp"

namespace nic::rows {

struct Step {
  uint32_t node;
  int row;
  uint32_t first_source, sources;  // A run of Plan::sources.
  uint32_t offset;                 // Of its result in the scratch memory.
};

// A row that a step reads: an earlier step's result, as that node or as a view of it.
struct Source {
  uint32_t node, step;
};

struct Plan {
  Plan() = default;
  // For some of the call's slices, from the first down or from the last up.
  Plan(const Call& call, Span slices, bool upward);
  // For all threads together. The steps of one layer may run at once. None if the whole maps would
  // take too much memory.
  static std::optional<Plan> by_layers(const Call& call);

  std::vector<Step> steps;
  std::vector<size_t> ends;  // How many steps finish each slice, or each layer.
  std::vector<Source> sources;
  size_t most_sources = 0;  // Of any one step.
  size_t scratch = 0;       // In floats.
  bool upward = false;
};

}  // namespace nic::rows
