#include "rows/program.hpp"

#include "rows/instruction_sets.hpp"

namespace nic::rows {

constexpr int kVersion = 1;

Program::Program(Bytes bytes) {
  Words words(bytes);
  require(words.number(1, INT32_MAX) == kVersion, "it is of a newer version; upgrade nic-toolkit");
  for (int index = 0, count = words.number(1, kMaxNodes); index < count; ++index) {
    Node node{};
    node.op = static_cast<size_t>(words.number(0, static_cast<int>(operator_count()) - 1));
    node.role = rules_of(node.op).role;
    node.channels = words.number(1, kMaxChannels);
    std::vector<const Node*> sources;
    for (int left = words.number(0, kMaxInputs); left > 0; --left) {
      node.inputs.push_back(static_cast<size_t>(words.number(0, index - 1)));
      sources.push_back(&nodes[node.inputs.back()]);
      require(!sources.back()->is_output(), "an output is read again");
      const bool takes_narrow = node.role == Role::kTakesNarrow && sources.size() == 1;
      require((sources.back()->role == Role::kNarrow) == takes_narrow,
              "narrow rows and a narrow convolution go together");
    }
    require(rules_of(node.op).read(words, node, sources), "an operator's inputs do not suit it");
    nodes.push_back(std::move(node));
  }
  require(words.rest().size == 0, "bytes follow its end");
}

}  // namespace nic::rows
