#include <nanobind/stl/array.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "python/bindings.hpp"
#include "rows/call.hpp"

using namespace nb::literals;
using namespace nic::rows;

namespace {

template <typename... Traits>
using Tensors = std::vector<nb::ndarray<nb::ndim<4>, nb::c_contig, nb::device::cpu, Traits...>>;

template <typename Tensor>
Array array_of(const Tensor& tensor) {
  const auto side = [&](size_t axis) {
    return static_cast<int>(std::min<size_t>(tensor.shape(axis), kMaxSide + 1));
  };
  void* const data = const_cast<void*>(static_cast<const void*>(tensor.data()));
  const bool pixels = tensor.dtype() == nb::dtype<uint8_t>(),
             whole = tensor.dtype() == nb::dtype<int32_t>();
  nic::require(side(0) == 1 && (pixels || whole || tensor.dtype() == nb::dtype<float>()),
               "an array has the wrong type or batch size");
  if (!pixels)
    return Array::dense(data, whole ? Type::kInt : Type::kFloat, {side(1), side(2), side(3)});
  const nic::Canvas canvas{static_cast<uint8_t*>(data), 3 * tensor.shape(2), side(2), side(1)};
  return Array::pixels({side(3), side(1), side(2)}, canvas, 0, 0);
}

template <typename Tensor>
std::vector<Array> arrays(const std::vector<Tensor>& tensors) {
  std::vector<Array> all;
  for (const Tensor& tensor : tensors) all.push_back(array_of(tensor));
  return all;
}

struct SharedProgram {
  std::shared_ptr<const Program> program;
};

}  // namespace

void bind_rows(nb::module_& m) {
  m.def("instruction_sets", [] {
    std::vector<std::string> names;
    for (const InstructionSet& set : instruction_sets()) {
      if (set.kernels) names.emplace_back(set.name);
    }
    return names;
  });
  m.def("operators", [] {
    std::vector<std::string> names;
    for (size_t op = 0; op < operator_count(); ++op) names.emplace_back(rules_of(op).name);
    return names;
  });

  nb::class_<SharedProgram>(m, "Program")
      .def("__init__",
           [](SharedProgram* self, const nb::bytes& file) {
             new (self) SharedProgram{std::make_shared<Program>(bytes_of(file))};
           })
      .def("sizes",
           [](const SharedProgram& self, const std::vector<std::array<int, 3>>& shapes,
              const std::vector<int>& types) {
             std::vector<Array> inputs;
             for (size_t i = 0; i < shapes.size(); ++i) {
               const auto [channels, height, width] = shapes[i];
               const auto type = static_cast<Type>(types.at(i));
               inputs.push_back(Array::dense(nullptr, type, {channels, height, width}));
             }
             std::vector<std::pair<int, int>> sizes;
             for (const Shape& shape : shapes_of(*self.program, inputs))
               sizes.emplace_back(shape.height, shape.width);
             return sizes;
           })
      .def(
          "run",
          [](const SharedProgram& self, const Tensors<nb::ro>& inputs, const Tensors<>& outputs,
             Processor& processor) {
            processor.with_context(nb::none(), [&](nic::Context& context) {
              context.runner.run(self.program, arrays(inputs), arrays(outputs));
            });
          },
          "inputs"_a.noconvert(), "outputs"_a.noconvert(), "processor"_a);
}
