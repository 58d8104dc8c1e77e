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

Program::Program(const Program& first, const Program& second, const std::vector<int>& places) {
  std::vector<size_t> moved, given;  // Where each node is now, and what the first's outputs were.
  const auto append = [&](Node node) {
    for (size_t& input : node.inputs) input = moved[input];
    nodes.push_back(std::move(node));
    return nodes.size() - 1;
  };
  for (const Node& node : first.nodes) {
    if (node.is_output()) given.push_back(moved[node.inputs[0]]);
    moved.push_back(node.is_output() ? given.back() : append(node));
  }
  require(given.size() == 1, "an output is not written just once");
  moved.clear();
  for (Node node : second.nodes) {
    if (node.role == Role::kInput) {
      require(static_cast<size_t>(node.argument) < places.size(), "an input is missing");
      node.argument = places.data()[node.argument];
    }
    const bool handed_over = node.role == Role::kInput && node.argument == kHandedOver;
    require(
        !handed_over || (node.channels == nodes[given[0]].channels && node.type == Type::kFloat),
        "a graph does not take what the one before it gives");
    moved.push_back(handed_over ? given[0] : append(std::move(node)));
  }
}

}  // namespace nic::rows
