// A program with the arrays of one run: its maps' sizes, and how much work they are.
#pragma once

#include "rows/operator.hpp"

namespace nic::rows {

// Each node's. This and a Call throw Error if the arrays do not fit.
Shapes shapes_of(const Program& program, const std::vector<Array>& inputs);

struct Call {
  Call(const Program& program, const std::vector<Array>& inputs, const std::vector<Array>& outputs);

  // How many threads the work is worth, up to `threads`.
  int threads_for(int threads) const;
  // Whether the rows that so many bands would repeat cost more than keeping whole maps does.
  bool suits_layers(int bands) const;
  // The rows of each node that some of the slices need, with any that lie between them.
  std::vector<Span> rows_for(Span part) const;

  // Whether a node is some of its input just as that lies in memory, so that it needs no steps.
  bool is_view(size_t index) const;

  const std::vector<Node>& nodes;
  const std::vector<Array>&inputs, &outputs;
  Shapes shapes;
  std::vector<Span> wanted;  // The rows of each node that the caller takes.
  int slices = 0;            // The outputs advance together, in this many parts from top to bottom.
};

}  // namespace nic::rows
