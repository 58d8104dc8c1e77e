// A device whose memory and launches are Python's: a GPU. `_backends/device.py` is the other side.
//
// Work is gathered until the walk needs a result, and then is one call of Python.
#include <nanobind/stl/vector.h>

#include "coder/narrow.hpp"
#include "python/bindings.hpp"

using namespace nic;
using rows::Array;

namespace {

// A tensor has three ports: itself, its form in bytes, and a guide's margin.
enum : size_t { kWhole, kBytes, kMargin, kForms };
enum : size_t { kPinned, kResident };  // Each port's two addresses.

size_t port(size_t tensor, size_t form = kWhole) { return kForms * tensor + form; }

struct Remote : DeviceHandle {
  Remote(const PackedModel& packed, std::vector<bool> narrow_, nb::callable borrow_)
      : model(packed.model), narrow(std::move(narrow_)), borrow(std::move(borrow_)) {
    narrow.resize(model.tensors.size());
  }
  std::unique_ptr<Device> open(Context&) const override;

  const Model& model;
  std::vector<bool> narrow;  // The symbols and guides that cross as bytes.
  nb::callable borrow;
};

class RemoteSpace : public Space {
 public:
  RemoteSpace(const Remote& remote, Grid grid)
      : remote_(remote), model_(remote.model), grid_(grid) {
    const nb::gil_scoped_acquire locked;
    nb::object loan = remote.borrow(grid.rows, grid.columns);
    addresses_ = nb::cast<nb::ndarray<const uint64_t, nb::c_contig>>(loan.attr("addresses")).data();
    loan_ = loan.release();
  }
  ~RemoteSpace() override {
    const nb::gil_scoped_acquire locked;
    try {
      nb::steal(loan_).attr("give_back")(std::uncaught_exceptions() != 0);
    } catch (nb::python_error& error) {
      error.discard_as_unraisable("giving back a GPU's memory");
    }
  }

  Array input(size_t tensor) override {
    withdraw(tensor);
    (remote_.narrow[tensor] ? unnarrowed_ : send_).push_back(port(tensor));
    return array(tensor, kPinned);
  }
  Array output(size_t tensor) override {
    fetch_.push_back(port(tensor));
    return array(tensor, kPinned);
  }
  void zero(size_t tensor) override {
    withdraw(tensor);
    zero_.push_back(port(tensor, remote_.narrow[tensor] ? kBytes : kWhole));
  }
  void run(size_t graph) override { graphs_.push_back(graph); }
  void finish() override {
    if (graphs_.empty() && fetch_.empty() && !copying_) return;
    for (const size_t whole : std::exchange(unnarrowed_, {})) {
      const size_t tensor = whole / kForms;
      sent_narrow(tensor, narrow(pinned<int32_t>(whole), pinned<uint8_t>(port(tensor, kBytes)),
                                 model_.tensors[tensor].values(grid_)));
    }
    copying_ = false;
    const nb::gil_scoped_acquire locked;
    const auto taken = [](std::vector<size_t>& list) {
      return nb::tuple(nb::cast(std::exchange(list, {})));
    };
    loan_.attr("launch")(taken(ahead_), taken(send_), taken(zero_), taken(graphs_), taken(fetch_));
  }
  Array resident(size_t tensor) override { return array(tensor, kResident); }
  void copy(const Region& from, const Region& to, rows::Shape size) override {
    const bool pixels = from.map.type == rows::Type::kPixels;
    const int each = pixels ? 3 : 4;
    const auto planes = [&](const Region& end) {
      const rows::Shape whole =
          pixels ? rows::Shape{3, end.map.canvas.height, end.map.canvas.width} : end.map.shape;
      return nb::make_tuple(reinterpret_cast<uintptr_t>(end.map.data), whole.height,
                            each * whole.width, end.top, each * end.left);
    };
    copying_ = true;
    const nb::gil_scoped_acquire locked;
    loan_.attr("copy")(planes(from), planes(to),
                       nb::make_tuple(pixels ? 1 : size.channels, size.height, each * size.width));
  }

  bool read_narrow(const Stage& stage, double epsilon, const NarrowRead& read) override {
    if (!remote_.narrow[stage.guide] || !remote_.narrow[stage.symbols]) return false;
    const int32_t margin = stage.bins->margin(epsilon);
    if (std::exchange(*pinned<int32_t>(port(stage.guide, kMargin)), margin) != margin)
      ahead_.push_back(port(stage.guide, kMargin));
    fetch_.push_back(port(stage.guide, kBytes));
    finish();
    sent_narrow(stage.symbols, read(pinned<uint8_t>(port(stage.guide, kBytes)),
                                    pinned<uint8_t>(port(stage.symbols, kBytes)),
                                    pinned<int32_t>(port(stage.symbols)),
                                    model_.tensors[stage.symbols].values(grid_)));
    return true;
  }

 private:
  void* address(size_t which, size_t side) const {
    if (addresses_[2 * which + side] == 0) {
      const nb::gil_scoped_acquire locked;
      loan_.attr("allocate")(which, side == kResident);
    }
    return reinterpret_cast<void*>(static_cast<uintptr_t>(addresses_[2 * which + side]));
  }
  template <typename T>
  T* pinned(size_t which) const {
    return static_cast<T*>(address(which, kPinned));
  }
  Array array(size_t tensor, size_t side) const {
    const rows::Shape shape = model_.tensors[tensor].at(grid_);
    return Array::dense(address(port(tensor), side), model_.tensors[tensor].type, shape);
  }
  // The whole values go too, but only if one fits no byte.
  void sent_narrow(size_t tensor, bool escaped) {
    if (escaped) ahead_.push_back(port(tensor));
    send_.push_back(port(tensor, kBytes));
  }
  void withdraw(size_t tensor) {
    for (auto* ports : {&unnarrowed_, &send_, &zero_}) {
      const auto is_its = [&](size_t which) { return which / kForms == tensor; };
      ports->erase(std::remove_if(ports->begin(), ports->end(), is_its), ports->end());
    }
  }

  const Remote& remote_;
  const Model& model_;
  const Grid grid_;
  nb::handle loan_;
  const uint64_t* addresses_;  // Zero until it is allocated.
  // What is sent ahead is no part of the launch, which so stays the same from file to file.
  std::vector<size_t> unnarrowed_, ahead_, send_, zero_, graphs_, fetch_;
  bool copying_ = false;
};

struct RemoteDevice : Device {
  explicit RemoteDevice(const Remote& remote_) : remote(remote_) {}

  std::unique_ptr<Space> lend(Grid grid) override {
    return std::make_unique<RemoteSpace>(remote, grid);
  }
  bool is_remote() const override { return true; }

  const Remote& remote;
};

std::unique_ptr<Device> Remote::open(Context&) const {
  return std::make_unique<RemoteDevice>(*this);
}

}  // namespace

void bind_remote(nb::module_& m) {
  m.attr("MAX_NARROW_BINS") = kMaxNarrowBins;
  nb::class_<Remote, DeviceHandle>(m, "Remote")
      .def(nb::init<const PackedModel&, std::vector<bool>, nb::callable>(), nb::keep_alive<1, 2>());
}
