// Encoding and decoding. WebP is Python's to code, so the extension links no libwebp.
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "codec/request.hpp"
#include "codec/viewing.hpp"
#include "python/bindings.hpp"

using namespace nb::literals;
using namespace nic;

namespace {

using Pixels = nb::ndarray<uint8_t, nb::c_contig, nb::device::cpu>;
using Map = nb::ndarray<float, nb::ndim<4>, nb::c_contig, nb::device::cpu>;
template <typename T>
using Planes = nb::ndarray<T, nb::ndim<3>, nb::c_contig, nb::device::cpu>;
template <int dimensions>
using Samples = nb::ndarray<const uint8_t, nb::ndim<dimensions>, nb::device::cpu>;

void expect(bool condition) {
  if (!condition) throw std::invalid_argument("an array has the wrong shape");
}

// `out` is a buffer, or an address on the GPU.
Canvas canvas_for(const File& file, nb::handle out) {
  const size_t stride = size_t{file.width} * static_cast<size_t>(file.channels());
  uint8_t* data = nullptr;
  if (nb::isinstance<nb::int_>(out)) {
    data = reinterpret_cast<uint8_t*>(nb::cast<uintptr_t>(out));
  } else if (file.bands == 0) {
    const auto pixels = nb::cast<Pixels>(out, false);
    expect(pixels.size() == stride * file.height);
    data = pixels.data();
  }
  return {data,
          stride,
          static_cast<int>(file.width),
          static_cast<int>(file.height),
          file.channels(),
          file.gray || file.neutral};
}

Room room_for(const Frame& file, const View& view, nb::handle out) {
  const auto pixels = nb::cast<Pixels>(out, false);
  const auto stride =
      static_cast<size_t>(view.region.columns * file.channels() * view.sample_bytes);
  expect(pixels.size() == stride * static_cast<size_t>(view.region.rows));
  return {pixels.data(), stride, file.channels()};
}

WebpDecoder through_python(nb::handle decode) {
  return [decode](Bytes webp, int width, int height, uint8_t* rgba) {
    const nb::gil_scoped_acquire locked;
    const nb::object result = decode(to_python(webp));
    const Bytes decoded = result.is_none() ? Bytes{} : bytes_of(nb::cast<nb::bytes>(result));
    if (decoded.size != 4 * static_cast<size_t>(width * height)) return false;
    std::memcpy(rgba, decoded.data, decoded.size);
    return true;
  };
}

void lossless(const Frame& file, const View& view, nb::handle out, nb::handle webp) {
  if (!file.lossless) throw std::invalid_argument("the file needs its model");
  const Room room = room_for(file, view, out);
  const nb::gil_scoped_release unlocked;
  show(file, view, room, nullptr, through_python(webp));
}

// In place, from samples to 0...255.
void show_samples(const nb::bytes& part, const Planes<float>& pixels) {
  const Depth depth(bytes_of(part));
  const auto channels = static_cast<int>(pixels.shape(2));
  expect(channels >= 1 && channels <= 4);
  for (size_t i = 0; i < pixels.size(); i += pixels.shape(2))
    depth.show(pixels.data() + i, channels < 3 ? 1 : 3, channels % 2 == 0);
}

// With no view, it gives only the network's picture and the layers.
uint64_t colours(const PackedModel& packed, const std::string& decoder, const Frame& file,
                 const View* view, nb::handle out, nb::handle webp, Processor& processor,
                 const DeviceHandle& priors, const DeviceHandle& painter,
                 const std::string& engine_id, bool rehearsal, nb::handle record) {
  const Canvas canvas = view ? Canvas{} : canvas_for(file, out);
  const Room room = view ? room_for(file, *view, out) : Room{};
  const bool is_remote = nb::isinstance<nb::int_>(out);
  float* bands = nullptr;
  if (file.bands != 0) {
    const auto planes = nb::cast<Planes<float>>(out, false);
    expect(planes.size() == size_t{file.width} * file.height * static_cast<size_t>(file.bands));
    bands = planes.data();
  }
  const auto& all = packed.model.syntheses;
  const auto synthesis =
      std::find_if(all.begin(), all.end(), [&](const auto& s) { return s.name == decoder; });
  if (synthesis == all.end()) throw std::invalid_argument("the model has no such decoder");
  uint64_t stages = 0;
  processor.with_context(record, [&](Context& context) {
    const auto first = priors.open(context);
    const auto second = &painter == &priors ? nullptr : painter.open(context);
    const Decoding lossy{
        context, packed.model, *synthesis, file,      *first, second ? *second : *first,
        canvas,  engine_id,    is_remote,  rehearsal, bands};
    stages = view ? show(file, *view, room, &lossy, through_python(webp)) : lossy.run();
  });
  return stages;
}

// It holds on to all that the encoder points into.
struct HeldPicture {
  HeldPicture(Samples<3> colour_, std::optional<Samples<2>> alpha_,
              std::map<uint32_t, nb::bytes> packed_, nb::callable webp_)
      : colour(std::move(colour_)),
        alpha(std::move(alpha_)),
        packed(std::move(packed_)),
        webp(std::move(webp_)) {
    expect(std::max(colour.shape(0), colour.shape(1)) <= INT32_MAX && (colour.shape(2) | 2) == 3);
    const auto step = [](const auto& array, size_t axis) {
      return static_cast<ptrdiff_t>(array.stride(axis));
    };
    source.height = static_cast<int>(colour.shape(0));
    source.width = static_cast<int>(colour.shape(1));
    source.colours = static_cast<int>(colour.shape(2));
    source.colour = {colour.data(), step(colour, 0), step(colour, 1)};
    source.next_colour = step(colour, 2);
    if (alpha) {
      expect(alpha->shape(0) == colour.shape(0) && alpha->shape(1) == colour.shape(1));
      source.alpha = {alpha->data(), step(*alpha, 0), step(*alpha, 1)};
    }
    for (const auto& [kind, content] : packed) metadata[kind] = bytes_of(content);
  }
  HeldPicture(Planes<const float> planes_, int sample_type) : planes(std::move(planes_)) {
    expect(std::max({planes.shape(0), planes.shape(1), planes.shape(2)}) <= INT32_MAX);
    static constexpr uint8_t kNoColour = 0;
    source.colour.data = &kNoColour;
    source.colours = 1;
    source.height = static_cast<int>(planes.shape(1));
    source.width = static_cast<int>(planes.shape(2));
    source.bands = {planes.data(), static_cast<int>(planes.shape(0)), sample_type};
  }
  HeldPicture(const HeldPicture&) = delete;

  Planes<const float> planes;
  Samples<3> colour;
  std::optional<Samples<2>> alpha;
  std::map<uint32_t, nb::bytes> packed;
  nb::callable webp;
  Picture source;
  Metadata metadata;
  const WebpEncoder encode_webp = [this](const uint8_t* rgba, int width, int height, bool quick) {
    const nb::gil_scoped_acquire locked;
    const nb::bytes given = to_python({rgba, 4 * static_cast<size_t>(width * height)});
    const auto file = nb::cast<nb::bytes>(webp(given, width, height, quick));
    return Data(bytes_of(file).data, bytes_of(file).data + file.size());
  };
  const LosslessWriter writer{source, metadata, encode_webp};
};

nb::bytes encode_picture(const HeldPicture& picture, const PackedModel* packed,
                         Processor& processor, const DeviceHandle* handle, int quality,
                         uint64_t max_bytes, std::optional<bool> exact, uint64_t max_pixels,
                         const std::string& engine_id, bool may_layer) {
  const auto exactness = !exact ? NIC_LOSSLESS_IF_SMALLER : *exact ? NIC_LOSSLESS : NIC_LOSSY;
  Data file;
  processor.with_context(nb::none(), [&](Context& context) {
    const auto device = handle ? handle->open(context) : nullptr;
    file = encode(context, packed ? &packed->model : nullptr, device.get(), picture.writer,
                  {quality, max_bytes, exactness, max_pixels, engine_id, may_layer});
  });
  return to_python(view(file));
}

template <typename T>
nb::object view_of(T* data, rows::Shape shape, int times = 1) {
  if (!data) return nb::none();
  const size_t sizes[] = {1, static_cast<size_t>(shape.channels * times),
                          static_cast<size_t>(shape.height), static_cast<size_t>(shape.width)};
  return nb::ndarray<nb::numpy, T>(data, 4, sizes).cast(nb::rv_policy::reference);
}

std::vector<Data> copied(const std::vector<nb::bytes>& given) {
  std::vector<Data> blocks;
  for (const nb::bytes& block : given)
    blocks.emplace_back(bytes_of(block).data, bytes_of(block).data + block.size());
  return blocks;
}

// The steps of an encode, one at a time.
struct Steps {
  Steps(const PackedModel& packed, const HeldPicture& picture, const std::string& engine_id,
        const std::vector<nb::bytes>& layers)
      : model(packed.model),
        plain(model, picture.writer, engine_id),
        encoding(plain.under(copied(layers))) {}

  Box box(size_t index, int halo) const {
    if (index >= encoding.tiling().count) throw nb::index_error();
    return encoding.tiling().with_halo(encoding.tiling().box(index), halo);
  }
  nb::bytes tile(Processor& processor, const DeviceHandle& handle, int quality, size_t index,
                 const nb::callable& hook, bool analyses, const std::optional<Map>& latent) const {
    const Tensor& kind = model.tensors[model.latent()];
    const rows::Shape shape = kind.at(box(index, 0).grid());
    expect(!latent || latent->size() == shape.values());
    const auto array = rows::Array::dense(latent ? latent->data() : nullptr, kind.type, shape);
    const auto through_python = [&](const Run& run) {
      const auto& bins = model.stages[run.stage].bins;
      const nb::gil_scoped_acquire locked;
      hook(run.stage, view_of(run.guide, run.shape, bins ? bins->guides() : 1),
           view_of(run.target, run.shape), view_of(run.symbols, run.shape));
    };
    Data data;
    processor.with_context(nb::none(), [&](Context& context) {
      data = encoding.tile(context, *handle.open(context), quality, index,
                           {through_python, analyses, latent ? &array : nullptr});
    });
    return to_python(view(data));
  }

  const Model& model;
  const Encoding plain, encoding;
};

}  // namespace

void bind_codec(nb::module_& m) {
  // Its pages are not touched, so a file that is only rehearsed costs no memory.
  m.def("buffer", [](Py_ssize_t size) {
    PyObject* const made = PyByteArray_FromStringAndSize(nullptr, size);
    return made ? nb::steal(made) : throw nb::python_error();
  });
  m.def("check_fit",
        [](const PackedModel& packed, const Frame& file, const std::string& engine_id) {
          check_fit(packed.model, file, engine_id);
        });
  nb::class_<View>(m, "View")
      .def("__init__",
           [](View* self, const Frame& file, int scale, int left, int top, int width, int height,
              bool deep) { new (self) View(file, scale, {top, left, height, width}, deep); })
      .def_prop_ro(
          "shape",
          [](const View& self) { return nb::make_tuple(self.region.rows, self.region.columns); })
      .def_ro("sample_bytes", &View::sample_bytes);
  m.def("show_samples", show_samples, "depth"_a, "pixels"_a.noconvert());
  m.def("decode_lossless", lossless);
  m.def("decode_colours", colours, "model"_a, "decoder"_a, "file"_a, "view"_a.none(), "out"_a,
        "webp"_a, "processor"_a, "priors"_a, "synthesis"_a, "engine_id"_a, "rehearsal"_a,
        "record"_a.none());
  nb::class_<HeldPicture>(m, "Picture")
      .def(nb::init<Samples<3>, std::optional<Samples<2>>, std::map<uint32_t, nb::bytes>,
                    nb::callable>(),
           "colour"_a.noconvert(), "alpha"_a.noconvert().none(), "metadata"_a, "webp"_a)
      .def(nb::init<Planes<const float>, int>(), "planes"_a.noconvert(), "sample_type"_a);
  m.def("encode", encode_picture, "picture"_a, "model"_a.none(), "processor"_a, "device"_a.none(),
        "quality"_a, "max_bytes"_a, "lossless"_a.none(), "max_pixels"_a, "engine_id"_a,
        "may_layer"_a);
  nb::class_<Steps>(m, "Encoding")
      .def(nb::init<const PackedModel&, const HeldPicture&, const std::string&,
                    const std::vector<nb::bytes>&>(),
           nb::keep_alive<1, 2>(), nb::keep_alive<1, 3>())
      .def("__len__", [](const Steps& self) { return self.encoding.tiling().count; })
      .def("box",
           [](const Steps& self, size_t index, int halo) {
             const Box box = self.box(index, halo);
             return nb::make_tuple(box.top, box.left, box.bottom, box.right);
           })
      .def("fill",
           [](const Steps& self, size_t index, int halo, const Pixels& out) {
             const Box box = self.box(index, halo);
             const rows::Shape shape = self.model.tensors[self.model.image()].at(box.grid());
             expect(out.size() == shape.values() && self.model.bands == 0);
             self.encoding.fill(box,
                                rows::Array::dense(out.data(), rows::Type::kPixels, shape).canvas);
           })
      .def("tile", &Steps::tile, "processor"_a, "device"_a, "quality"_a, "index"_a, "hook"_a,
           "analyses"_a, "latent"_a.noconvert().none())
      .def("file", [](const Steps& self, int quality, const std::vector<nb::bytes>& tiles) {
        return to_python(view(self.encoding.file(quality, copied(tiles))));
      });
}
