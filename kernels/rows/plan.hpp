// The order in which a program's rows are computed, and where each row is kept.
//
// A row is computed just before its first use, and its memory is reused after its last. So the
// working set is a few rows of each map, which stay in the core's own cache.
#pragma once

#include "rows/operator.hpp"

namespace nic::rows {

// Each node's. This and a Call throw Error if the arrays do not fit.
Shapes shapes_of(const Program& program, const std::vector<Array>& inputs);

struct Call {
  Call(const Program& program, const std::vector<Array>& inputs, const std::vector<Array>& outputs);

  // How many threads the work is worth, up to `threads`.
  int threads_for(int threads) const;

  const std::vector<Node>& nodes;
  const std::vector<Array>&inputs, &outputs;
  Shapes shapes;
  std::vector<Span> wanted;  // The rows of each node that the caller takes.
  int slices = 0;            // The outputs advance together, in this many parts from top to bottom.
};

struct Step {
  uint32_t node;
  int row;
  uint32_t first_source, sources;  // A run of Plan::sources.
  uint32_t offset;                 // Of its result in the scratch memory.
};

struct Plan {
  Plan() = default;
  // For some of the call's slices, from the first down or from the last up.
  Plan(const Call& call, Span slices, bool upward);

  std::vector<Step> steps;
  std::vector<size_t> ends;       // How many steps finish each slice.
  std::vector<uint32_t> sources;  // Earlier steps.
  size_t scratch = 0;             // In floats.
};

}  // namespace nic::rows
