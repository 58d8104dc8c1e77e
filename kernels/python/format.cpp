// Files and packs, for Python to look into.
#include <nanobind/stl/array.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "format/album.hpp"
#include "python/bindings.hpp"

using namespace nic;

namespace {

nb::list listed(const std::vector<Bytes>& blocks) {
  nb::list list;
  for (const Bytes block : blocks) list.append(to_python(block));
  return list;
}

std::optional<std::string> unless_empty(const std::string& text) {
  return text.empty() ? std::nullopt : std::optional(text);
}

void bind_file(nb::module_& m) {
  m.def("epsilon_of", epsilon_of);
  nb::class_<Frame>(m, "File")
      .def(
          "__init__",
          [](Frame* self, const nb::bytes& data, uint64_t max_pixels, bool partial) {
            new (self) Frame(std::move(Album(bytes_of(data), max_pixels, partial).frames[0]));
          },
          nb::keep_alive<1, 2>())
      .def_ro("version", &File::version)
      .def_ro("width", &File::width)
      .def_ro("height", &File::height)
      .def_prop_ro("channels", [](const Frame& self) { return self.channels(); })
      .def_prop_ro("tile",
                   [](const Frame& self) {
                     return self.tiled ? nb::make_tuple(self.tile_width, self.tile_height)
                                       : nb::object(nb::none());
                   })
      .def_prop_ro("tile_count", [](const Frame& self) { return self.tile_count(); })
      .def_ro("gray", &File::gray)
      .def_ro("neutral", &File::neutral)
      .def_ro("layered", &File::layered)
      .def_ro("bare", &File::bare)
      .def_ro("bands", &File::bands)
      .def_ro("sample_type", &File::sample_type)
      .def_ro("alpha", &File::alpha)
      .def_prop_ro("model_id", [](const Frame& self) { return unless_empty(self.model_id); })
      .def_prop_ro("engine_id", [](const Frame& self) { return unless_empty(self.engine_id); })
      .def_ro("quality", &File::quality)
      .def_ro("epsilon_code", &File::epsilon_code)
      .def_ro("stage_codes", &File::stage_codes)
      .def_ro("complete", &File::complete)
      .def_ro("last_tile_is_cut", &File::last_tile_is_cut)
      .def_ro("milliseconds", &Frame::milliseconds)
      .def("parts",
           [](const Frame& self) {
             nb::dict parts;
             for (const Part& part : self.parts)
               parts[nb::int_(part.kind)] = to_python(part.content);
             return parts;
           })
      .def("tiles", [](const Frame& self) { return listed(self.tiles); })
      .def("layers", [](const Frame& self) { return listed(self.layers); })
      .def("alphas", [](const Frame& self) { return listed(self.alphas); })
      .def("packed_metadata", [](const Frame& self) {
        nb::dict blocks;
        for (const auto& [kind, block] : self.metadata) blocks[nb::int_(kind)] = to_python(block);
        return blocks;
      });
}

void bind_album(nb::module_& m) {
  nb::class_<Album>(m, "Album")
      .def(
          "__init__",
          [](Album* self, const nb::bytes& data, uint64_t max_pixels, bool partial) {
            new (self) Album(bytes_of(data), max_pixels, partial);
          },
          nb::keep_alive<1, 2>())
      .def_ro("plays", &Album::plays)
      .def_ro("complete", &Album::complete)
      .def("__len__", [](const Album& self) { return self.frames.size(); })
      .def(
          "__getitem__", [](const Album& self, size_t index) { return self.frames.at(index); },
          nb::keep_alive<0, 1>());
  m.def("write_album", [](const std::vector<std::pair<uint8_t, nb::bytes>>& given) {
    std::vector<Part> parts;
    for (const auto& [kind, content] : given) parts.push_back({kind, bytes_of(content)});
    return to_python(view(write_album(parts)));
  });
}

template <typename T>
nb::object or_none(const std::optional<T>& value, const std::function<nb::object(const T&)>& as) {
  return value ? as(*value) : nb::none();
}

// In plain values, in the order that `_kernels.pyi` gives.
nb::tuple chain_of(const PackedModel& packed) {
  const Model& model = packed.model;
  nb::list tensors, graphs, stages, syntheses;
  for (const Tensor& t : model.tensors) {
    tensors.append(nb::make_tuple(static_cast<int>(t.type), t.opaque, t.channels, t.height,
                                  t.by_rows, t.width, t.by_columns));
  }
  for (const Graph& g : model.graphs) graphs.append(nb::make_tuple(g.name, g.inputs, g.outputs));
  for (const Stage& s : model.stages) {
    const auto bins = or_none<Bins>(s.bins, [](const Bins& b) {
      return nb::make_tuple(b.count, b.low, b.step, b.shifts, b.components);
    });
    const auto front = or_none<Wavefront>(
        s.wavefront, [](const Wavefront& w) { return nb::make_tuple(w.graph, w.taps, w.finish); });
    stages.append(nb::make_tuple(s.prior, s.guide, s.symbols, s.first_table, s.tables_per_level,
                                 bins, front, s.bright_codes));
  }
  for (const Synthesis& s : model.syntheses) syntheses.append(nb::make_tuple(s.name, s.halo));
  const auto analysis = or_none<Analysis>(model.analysis, [](const Analysis& a) {
    return nb::make_tuple(a.halo, a.window, a.epsilon_code, a.gray);
  });
  const auto settings =
      nb::make_tuple(model.id, model.first_id, model.align, model.tile, model.levels, model.low,
                     model.high, model.power, model.default_synthesis);
  return nb::make_tuple(settings, tensors, graphs, stages, syntheses, analysis);
}

}  // namespace

void bind_format(nb::module_& m) {
  bind_file(m);
  bind_album(m);
  nb::class_<PackedModel>(m, "Model")
      .def(nb::init<const nb::bytes&>(), nb::keep_alive<1, 2>())
      .def_prop_ro("version", [](const PackedModel& self) { return self.pack.version; })
      .def("chain", chain_of)
      .def("lmbda", [](const PackedModel& self, int quality) { return self.model.lambda(quality); })
      .def("has",
           [](const PackedModel& self, const std::string& name) { return self.pack.has(name); })
      .def("read",
           [](const PackedModel& self, const std::string& name) {
             Data content;
             blaming("the model", [&] { content = self.pack.read(name); });
             return to_python(view(content));
           })
      .def("expand", [](const PackedModel& self, const nb::bytes& records) {
        return to_python(view(self.pack.expand(bytes_of(records))));
      });
}
