// Row programs in nicrun._kernels. Arrays are never converted or copied, and a run releases the GIL.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/vector.h>

#include <algorithm>

#include "run.hpp"

namespace nb = nanobind;
using namespace nb::literals;
using namespace nic::rows;

namespace {

template <typename... Traits>
using Tensors = std::vector<nb::ndarray<nb::ndim<4>, nb::c_contig, nb::device::cpu, Traits...>>;

template <typename Tensor>
std::vector<Array> arrays(const std::vector<Tensor>& tensors) {
  std::vector<Array> all;
  for (const Tensor& tensor : tensors) {
    const auto side = [&](size_t axis) {
      return static_cast<int>(std::min<size_t>(tensor.shape(axis), INT32_MAX));
    };
    const bool pixels = tensor.dtype() == nb::dtype<uint8_t>();
    const bool whole = tensor.dtype() == nb::dtype<int32_t>();
    require(side(0) == 1 && (pixels || whole || tensor.dtype() == nb::dtype<float>()),
            "an array has the wrong type or batch size");
    all.push_back({const_cast<void*>(static_cast<const void*>(tensor.data())),
                   pixels ? Type::kPixels : whole ? Type::kInt : Type::kFloat,
                   pixels ? Shape{side(3), side(1), side(2)} : Shape{side(1), side(2), side(3)}});
  }
  return all;
}

}  // namespace

void bind_rows(nb::module_& m) {
  m.def("runs_programs", &supported);

  nb::class_<Pool>(m, "Pool").def(nb::init<int>(), "threads"_a);

  nb::class_<Runner>(m, "Program")
      .def(
          "__init__",
          [](Runner* self, const nb::bytes& file, bool avx512) {
            new (self) Runner(Program(static_cast<const uint8_t*>(file.data()), file.size()), avx512);
          },
          "file"_a, "avx512"_a = true)
      .def(
          "run",
          [](Runner& self, const Tensors<nb::ro>& inputs, const Tensors<>& outputs, Pool& pool) {
            const nb::gil_scoped_release unlocked;
            self.run(arrays(inputs), arrays(outputs), pool);
          },
          "inputs"_a.noconvert(), "outputs"_a.noconvert(), "pool"_a);
}
