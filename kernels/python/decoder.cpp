#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include "decoder/chain.hpp"
#include "decoder/lossless.hpp"
#include "decoder/picture.hpp"
#include "python/bindings.hpp"

using namespace nb::literals;
using namespace nic;

namespace {

using Pixels = nb::ndarray<uint8_t, nb::ndim<3>, nb::c_contig, nb::device::cpu>;

using Map = nb::ndarray<float, nb::ndim<4>, nb::c_contig, nb::device::cpu>;

nb::bytes to_python(Bytes bytes) {
  return nb::bytes(bytes.size != 0 ? bytes.data : static_cast<const void*>(""), bytes.size);
}

nb::list to_python(const std::vector<Bytes>& blocks) {
  nb::list list;
  for (const Bytes block : blocks) list.append(to_python(block));
  return list;
}

Canvas canvas_for(const File& file, const Pixels& pixels) {
  const auto channels = static_cast<size_t>(file.channels());
  if (pixels.shape(0) != file.height || pixels.shape(1) != file.width ||
      pixels.shape(2) != channels) {
    throw std::invalid_argument("the array does not have the picture's shape");
  }
  return {pixels.data(),
          file.width * channels,
          static_cast<int>(file.width),
          static_cast<int>(file.height),
          file.channels(),
          file.gray || file.neutral};
}

// `decode` takes a WebP file, and gives its RGBA or None. So the extension links no libwebp.
void lossless(const File& file, const Pixels& pixels, const nb::callable& decode) {
  const Canvas canvas = canvas_for(file, pixels);
  const auto through_python = [&](Bytes webp, int width, int height, uint8_t* rgba) {
    const nb::object result = decode(to_python(webp));
    const Bytes decoded = result.is_none() ? Bytes{} : bytes_of(nb::cast<nb::bytes>(result));
    if (decoded.size != 4 * static_cast<size_t>(width * height)) return false;
    std::memcpy(rgba, decoded.data, decoded.size);
    return true;
  };
  decode_lossless(file, through_python, canvas);
}

Timeline latent(const Model& model, TileReader& reader, int quality, const Map& out,
                Processor& processor, bool timed) {
  const Tensor& tensor = model.tensors[model.latent()];
  const auto cells = [&](size_t values, int each) {
    return static_cast<int>(std::clamp<size_t>(values / static_cast<size_t>(each), 1, 4096));
  };
  const Grid grid{cells(out.shape(2), tensor.height), cells(out.shape(3), tensor.width)};
  if (out.size() != tensor.values(grid)) {
    throw std::invalid_argument("the array does not have a latent's shape");
  }
  Timeline times;
  processor.with_context([&](Context& context) {
    context.timeline = timed ? &times : nullptr;
    decode_latent(context, model, reader, grid, model.lambda(quality),
                  rows::Array::dense(out.data(), tensor.type, tensor.at(grid)));
  });
  return times;
}

}  // namespace

void bind_decoder(nb::module_& m) {
  nb::class_<File>(m, "File")
      .def(
          "__init__",
          [](File* self, const nb::bytes& data, uint64_t max_pixels, bool partial) {
            new (self) File(bytes_of(data), max_pixels, partial);
          },
          nb::keep_alive<1, 2>())
      .def_ro("version", &File::version)
      .def_ro("width", &File::width)
      .def_ro("height", &File::height)
      .def_ro("tile_width", &File::tile_width)
      .def_ro("tile_height", &File::tile_height)
      .def_ro("gray", &File::gray)
      .def_ro("neutral", &File::neutral)
      .def_ro("alpha", &File::alpha)
      .def_ro("tiled", &File::tiled)
      .def_ro("model_id", &File::model_id)
      .def_ro("engine_id", &File::engine_id)
      .def_ro("quality", &File::quality)
      .def_ro("epsilon_code", &File::epsilon_code)
      .def("stage_codes", [](const File& self) { return to_python(self.stage_codes); })
      .def_ro("seed", &File::seed)
      .def_ro("complete", &File::complete)
      .def_ro("last_tile_is_cut", &File::last_tile_is_cut)
      .def("tiles", [](const File& self) { return to_python(self.tiles); })
      .def("alphas", [](const File& self) { return to_python(self.alphas); })
      .def("metadata",
           [](const File& self) {
             nb::dict blocks;
             for (const auto& [kind, block] : self.metadata)
               blocks[nb::int_(kind)] = to_python(block);
             return blocks;
           })
      .def("decode_lossless", lossless, "pixels"_a.noconvert(), "decode"_a);

  nb::class_<Model>(m, "Model")
      .def("__init__",
           [](Model* self, const nb::bytes& pack, const std::string& synthesis) {
             new (self) Model(bytes_of(pack), synthesis);
           })
      .def(
          "decode",
          [](const Model& self, const File& file, const Pixels& pixels, Processor& processor,
             bool timed) {
            const Canvas canvas = canvas_for(file, pixels);
            std::pair<uint64_t, Timeline> result;
            processor.with_context([&](Context& context) {
              context.timeline = timed ? &result.second : nullptr;
              result.first = decode_colours(context, self, file, canvas);
            });
            return result;
          },
          "file"_a, "pixels"_a.noconvert(), "processor"_a, "timed"_a)
      .def("latent", latent, "reader"_a, "quality"_a, "out"_a.noconvert(), "processor"_a,
           "timed"_a);
}
