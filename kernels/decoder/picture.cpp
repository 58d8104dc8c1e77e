// A tile's pixels need the latents within a halo around it, and those to its right and below are
// not decoded yet. So each tile paints a rectangle that lies one halo further up and to the left,
// from a window that reaches two halos that way. Only strips that deep outlive their tile.
#include "decoder/picture.hpp"

#include "decoder/chain.hpp"

namespace nic {
namespace {

using rows::Array;

// Along one axis, in cells.
struct Reach {
  int first, start, end;  // The window's start, and the tile's start and end.
  int painted, painted_end;
  int kept;  // How many at the window's end the next tile's window shares.

  Reach(int tile_start, int tile_size, int total, int halo)
      : first(std::max(0, tile_start - 2 * halo)),
        start(tile_start),
        end(std::min(total, start + tile_size)),
        painted(std::max(0, start - halo)),
        painted_end(end == total ? end : std::max(0, end - halo)),
        kept(end == total ? 0 : std::min(2 * halo, end)) {}

  int size() const { return end - first; }
  int earlier() const { return start - first; }
};

// Some cells of the latent.
class Cells {
 public:
  Cells(const Tensor& tensor, Buffer& buffer, Grid grid) : tensor_(tensor) {
    const double count =
        1.0 * grid.rows * grid.columns * static_cast<double>(tensor.values({1, 1}));
    if (count > kMaxFloats)
      throw Error(NIC_TOO_LARGE, "the latents of this picture need more than 1 GiB");
    array = Array::by_rows(buffer.floats(tensor.values(grid)), tensor.type, tensor.at(grid));
  }
  Array part(int top, int left, Grid grid) const {
    Array some = array;
    some.data = array.line<float>(0, top * tensor_.height) + left * tensor_.width;
    some.shape = tensor_.at(grid);
    return some;
  }

  Array array;

 private:
  const Tensor& tensor_;
};

void copy(const Array& from, const Array& to) {
  for (int row = 0; row < from.shape.height; ++row) {
    for (int c = 0; c < from.shape.channels; ++c) {
      std::copy_n(from.line<float>(c, row), from.shape.width, to.line<float>(c, row));
    }
  }
}

int cells(uint32_t pixels, int align) { return (static_cast<int>(pixels) + align - 1) / align; }

void check_fit(const Model& model, const File& file) {
  if (file.model_id != model.id && file.model_id != model.first_id) {
    throw Error(NIC_WRONG_MODEL,
                "the file needs model " + file.model_id + ", and this is " + model.id);
  }
  if (!file.engine_id.empty()) {
    throw Error(NIC_UNSUPPORTED,
                "the file was made with FP16 priors and is tied to the TensorRT engines " +
                    file.engine_id + ", so a CPU cannot decode it");
  }
  for (const uint32_t side : {file.tile_width, file.tile_height}) {
    if ((file.tiled && side % static_cast<uint32_t>(model.align) != 0) ||
        cells(side, model.align) * model.align > model.tile) {
      throw Error(NIC_DAMAGED, "the file's tiles, " + std::to_string(file.tile_width) + "x" +
                                   std::to_string(file.tile_height) + ", do not suit its model");
    }
  }
  try {
    const std::vector<double> epsilons = file.epsilons(model.stages.size());
    for (size_t stage = 0; stage < epsilons.size(); ++stage) {
      if (const auto& bins = model.stages[stage].bins) bins->margin(epsilons[stage]);
    }
  } catch (const std::invalid_argument& error) {
    throw Error(NIC_DAMAGED, std::string("the file is malformed: ") + error.what());
  }
}

TileReader open_tile(const Context& context, const Model& model, const File& file, size_t index) {
  const bool cut = file.last_tile_is_cut && index + 1 >= file.tiles.size();
  return {*model.tables,
          index < file.tiles.size() ? file.tiles[index] : Bytes{},
          {file.version, file.epsilons(model.stages.size()), file.seed, cut, context.coder_bits}};
}

uint64_t stages_so_far(uint64_t earlier, const TileReader& reader) {
  const uint64_t stages = earlier + static_cast<uint64_t>(reader.stages_read());
  if (stages != 0) return stages;
  throw Error(NIC_CUT_SHORT,
              "too little of the file has arrived: not even its first stage is whole");
}

void paint(Context& context, const Model& model, const Array& window, float lambda,
           const Reach& down, const Reach& across, const Canvas& canvas) {
  const int align = model.align, top = down.painted * align, left = across.painted * align;
  const int rows = std::min(down.painted_end * align, canvas.height) - top;
  const int columns = std::min(across.painted_end * align, canvas.width) - left;
  if (rows <= 0 || columns <= 0) return;
  std::vector<Array> inputs;
  for (const size_t tensor : model.synthesis.graph.inputs) {
    inputs.push_back(tensor == Model::kLambda ? Array::dense(&lambda, rows::Type::kFloat, {1, 1, 1})
                                              : window);
  }
  const Array pixels = Array::pixels({3, down.size() * align, across.size() * align},
                                     canvas.part(top, left, rows, columns),
                                     top - down.first * align, left - across.first * align);
  context.timed(kSynthesisStep,
                [&] { context.runner.run(model.synthesis.graph.program, inputs, {pixels}); });
}

}  // namespace

uint64_t decode_colours(Context& context, const Model& model, const File& file,
                        const Canvas& canvas) {
  check_fit(model, file);
  const int align = model.align, halo = model.synthesis.halo;
  const Grid whole{cells(file.height, align), cells(file.width, align)};
  const Grid tile{cells(file.tile_height, align), cells(file.tile_width, align)};
  const Tensor& latent = model.tensors[model.latent()];
  const float lambda = model.lambda(file.quality);
  if (whole.rows <= tile.rows && whole.columns <= tile.columns && model.synthesis.from_stages) {
    TileReader reader = open_tile(context, model, file, 0);
    decode_pixels(context, model, reader, whole, lambda,
                  Array::pixels({3, whole.rows * align, whole.columns * align}, canvas, 0, 0));
    return stages_so_far(0, reader);
  }
  // Each tile takes the strip above it, and leaves its own last rows in that place.
  Buffer strip_memory, beside;
  const int deepest = whole.rows > tile.rows ? std::min(2 * halo, whole.rows) : 0;
  const Cells strip(latent, strip_memory, {deepest, whole.columns});
  uint64_t stages_read = 0;
  size_t index = 0;
  for (int top = 0; top < whole.rows; top += tile.rows) {
    const Reach down(top, tile.rows, whole.rows, halo);
    for (int left = 0; left < whole.columns; left += tile.columns, ++index) {
      const Reach across(left, tile.columns, whole.columns, halo);
      const Grid own{down.end - top, across.end - left};
      const Cells window(latent, context.window, {down.size(), across.size()});
      TileReader reader = open_tile(context, model, file, index);
      decode_latent(context, model, reader, own, lambda,
                    window.part(down.earlier(), across.earlier(), own));
      stages_read = stages_so_far(stages_read, reader);
      const Grid upper{down.earlier(), own.columns}, earlier{down.size(), across.earlier()};
      copy(strip.part(0, left, upper), window.part(0, across.earlier(), upper));
      copy(Cells(latent, beside, earlier).array, window.part(0, 0, earlier));
      paint(context, model, window.array, lambda, down, across, canvas);
      const Grid lower{down.kept, own.columns}, later{down.size(), across.kept};
      copy(window.part(down.size() - down.kept, across.earlier(), lower),
           strip.part(0, left, lower));
      copy(window.part(0, across.size() - across.kept, later), Cells(latent, beside, later).array);
    }
  }
  return stages_read;
}

}  // namespace nic
