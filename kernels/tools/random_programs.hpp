// Small row programs around one operator, with their inputs, for the checker and the fuzzer.
#pragma once

#include "rows/run.hpp"

struct Choices {
  virtual int pick(int low, int high) = 0;
  virtual ~Choices() = default;
};

struct Case {
  // Its output, as floats. Throws nic::Error if the inputs do not suit the program.
  using Repeat = std::function<void(const std::function<void()>& once)>;
  std::vector<float> run(
      nic::rows::Runner& runner, const Repeat& repeat = [](const auto& once) { once(); }) const;

  std::vector<int32_t> words;
  std::shared_ptr<const nic::rows::Program> program;
  std::vector<std::vector<int32_t>> inputs;  // The bits of floats, but for one that is of ints.
  nic::rows::Shapes shapes;
  nic::rows::Type type = nic::rows::Type::kFloat;  // Of the inputs.
  nic::Canvas canvas{};  // With no data. Its width is 0 unless the output is pixels.
  int top = 0, left = 0;
};

// A `typical` one has the sizes of a real layer, and only its values are random.
Case make_case(Choices& choices, std::string_view op, bool typical = false);
