// The coder by itself, for its tests and its benchmark.
#include "coder/stream.hpp"
#include "python/bindings.hpp"

using namespace nb::literals;
using namespace nic;

namespace {

template <typename T>
using Array = nb::ndarray<T, nb::c_contig, nb::device::cpu>;

void require_same_size(size_t a, size_t b) {
  if (a != b) throw std::invalid_argument("the arrays differ in size");
}

using Unlocked = nb::call_guard<nb::gil_scoped_release>;

void bind_reading(nb::class_<Decoder>& kind) {
  kind.def(
          "get_scaled",
          [](Decoder& self, const Bins& bins, const Array<const float>& log_scales,
             const Array<int32_t>& out) {
            require_same_size(log_scales.size(), out.size() * static_cast<size_t>(bins.guides()));
            self.get_scaled(bins, log_scales.data(), out.data(), out.size());
          },
          "bins"_a, "log_scales"_a.noconvert(), "out"_a.noconvert(), Unlocked())
      .def(
          "get_channels",
          [](Decoder& self, uint32_t first, size_t channels, const Array<int32_t>& out) {
            self.get_channels(first, channels, out.data(), out.size());
          },
          "first"_a, "channels"_a, "out"_a.noconvert(), Unlocked())
      .def(
          "get_narrow",
          [](Decoder& self, const Bins& bins, const Array<const uint8_t>& codes,
             const Array<uint8_t>& bytes, const Array<int32_t>& whole) {
            require_same_size(codes.size(), bytes.size());
            require_same_size(codes.size(), whole.size());
            return self.get_narrow(bins, codes.data(), bytes.data(), whole.data(), codes.size());
          },
          "bins"_a, "codes"_a.noconvert(), "out"_a.noconvert(), "whole"_a.noconvert(), Unlocked());
}

}  // namespace

void bind_coder(nb::module_& m) {
  nb::exception<BadStream>(m, "BadStream", PyExc_ValueError);
  m.def("coder_name", [](int simd) { return widest_loops(simd).name; }, "simd"_a = 512);

  nb::class_<Tables>(m, "Tables")
      .def(
          "__init__",
          [](Tables* self, const Array<const uint16_t>& frequencies,
             const Array<const int32_t>& lengths, const Array<const int32_t>& lowest) {
            require_same_size(lengths.size(), lowest.size());
            new (self) Tables(frequencies.data(), frequencies.size(), lengths.data(), lowest.data(),
                              lengths.size());
          },
          "frequencies"_a.noconvert(), "lengths"_a.noconvert(), "lowest"_a.noconvert())
      .def("__len__", &Tables::size);

  nb::class_<Bins>(m, "Bins")
      .def(nb::init<uint32_t, uint32_t, float, float, uint32_t, uint32_t>(), "first"_a, "count"_a,
           "low"_a, "step"_a, "shifts"_a = 0, "components"_a = 1)
      .def_ro("low", &Bins::low)
      .def_ro("places_per_unit", &Bins::places_per_unit)
      .def_ro("lowest_place", &Bins::lowest_place)
      .def_ro("highest_place", &Bins::highest_place)
      .def("margin", &Bins::margin, "epsilon"_a);

  nb::class_<Encoder>(m, "Encoder")
      .def(nb::init<const Tables&, double, uint32_t, int>(), "tables"_a, "epsilon"_a, "seed"_a = 0,
           "simd"_a = 512, nb::keep_alive<1, 2>())
      .def(
          "put_scaled",
          [](Encoder& self, const Bins& bins, const Array<const float>& log_scales,
             const Array<const int32_t>& symbols) {
            require_same_size(log_scales.size(),
                              symbols.size() * static_cast<size_t>(bins.guides()));
            self.put_scaled(bins, log_scales.data(), symbols.data(), symbols.size());
          },
          "bins"_a, "log_scales"_a.noconvert(), "symbols"_a.noconvert(), Unlocked())
      .def(
          "put_channels",
          [](Encoder& self, uint32_t first, size_t channels, const Array<const int32_t>& symbols) {
            self.put_channels(first, channels, symbols.data(), symbols.size());
          },
          "first"_a, "channels"_a, "symbols"_a.noconvert(), Unlocked())
      .def("check", [](const Encoder& self) { return self.check(); })
      .def(
          "finish",
          [](const Encoder& self, uint32_t lanes) {
            std::vector<uint8_t> bytes;
            {
              nb::gil_scoped_release unlocked;
              bytes = self.finish(lanes);
            }
            return nb::bytes(bytes.data(), bytes.size());
          },
          "lanes"_a = 0);

  nb::class_<Decoder> decoder(m, "Decoder");
  bind_reading(decoder);
  decoder
      .def(
          "__init__",
          [](Decoder* self, const Tables& tables, const nb::bytes& stream, double epsilon,
             uint32_t seed, int simd) {
            new (self) Decoder(tables, epsilon, seed, simd,
                               static_cast<const uint8_t*>(stream.data()), stream.size());
          },
          "tables"_a, "stream"_a, "epsilon"_a, "seed"_a = 0, "simd"_a = 512, nb::keep_alive<1, 2>())
      .def("check", [](const Decoder& self) { return self.check(); })
      .def("exhausted", &Decoder::exhausted)
      .def("finished", &Decoder::finished);
}
