// The CPU, as Python uses it.
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "devices/cpu.hpp"
#include "python/bindings.hpp"

using namespace nb::literals;
using namespace nic;

namespace {

constexpr size_t kKept = 2;  // Contexts that outlast a burst of callers.

// `evaluate` gets a graph's number, the grid, and the memory of its inputs and of its outputs.
struct Host : DeviceHandle {
  Host(const Programs& programs_, nb::callable evaluate_)
      : programs(programs_), evaluate(std::move(evaluate_)) {}

  static nb::list memory_of(const std::vector<rows::Array>& arrays) {
    nb::list all;
    for (const rows::Array& array : arrays) {
      const size_t size = array.shape.values() * (array.type == rows::Type::kPixels ? 1 : 4);
      all.append(nb::steal(PyMemoryView_FromMemory(static_cast<char*>(array.data),
                                                   static_cast<Py_ssize_t>(size), PyBUF_WRITE)));
    }
    return all;
  }
  std::unique_ptr<Device> open(Context& context) const override {
    const auto foreign = [this](size_t graph, Grid grid, const auto& inputs, const auto& outputs) {
      const nb::gil_scoped_acquire locked;
      evaluate(graph, nb::make_tuple(grid.rows, grid.columns), memory_of(inputs),
               memory_of(outputs));
    };
    return std::make_unique<Cpu>(context, programs, foreign);
  }

  const Programs& programs;
  nb::callable evaluate;
};

}  // namespace

void Processor::with_context(nb::handle record, const std::function<void(Context&)>& work) {
  if (idle_.empty()) idle_.push_back(std::make_unique<Context>(pool_, set, coder_bits_));
  std::unique_ptr<Context> context = std::move(idle_.back());
  idle_.pop_back();
  context->between_tiles = [] {
    const nb::gil_scoped_acquire locked;
    if (PyErr_CheckSignals() != 0) throw nb::python_error();
  };
  context->record = nullptr;
  if (!record.is_none()) {
    context->record = [record](int step, double seconds) {
      const nb::gil_scoped_acquire locked;
      record(step, seconds);
    };
  }
  struct Leaving {
    Processor& self;
    ~Leaving() {
      if (--self.callers_ != 0 || std::exchange(self.most_callers_, 0) <= kKept) return;
      self.idle_.resize(std::min(self.idle_.size(), kKept));
      return_freed_memory();
    }
  } const leaving{*this};
  most_callers_ = std::max(most_callers_, ++callers_);
  {
    const nb::gil_scoped_release unlocked;
    work(*context);
    context->trim();
  }
  idle_.push_back(std::move(context));
}

void bind_devices(nb::module_& m) {
  nb::class_<Processor>(m, "Processor")
      .def(nb::init<int, const std::string&, int>(), "threads"_a, "instructions"_a = "",
           "coder_bits"_a = 512)
      .def_prop_ro("instructions", [](const Processor& self) { return self.set.name; });
  nb::class_<Programs>(m, "Programs")
      .def(
          "__init__",
          [](Programs* self, const PackedModel& packed, const std::vector<bool>& foreign) {
            new (self) Programs(packed.model, foreign);
          },
          nb::keep_alive<1, 2>())
      .def("load", [](Programs& self, size_t graph, const nb::bytes& program) {
        self.load(graph, bytes_of(program));
      });
  nb::class_<DeviceHandle>(m, "Device");
  nb::class_<Host, DeviceHandle>(m, "Host").def(nb::init<const Programs&, nb::callable>(),
                                                nb::keep_alive<1, 2>());
}
