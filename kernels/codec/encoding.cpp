#include "codec/encoding.hpp"

#include "codec/hidden.hpp"
#include "codec/layers.hpp"
#include "codec/preview.hpp"
#include "devices/cpu.hpp"

namespace nic {
namespace {

Header header_for(const Model& model, const Picture& source, const Metadata& metadata,
                  const std::string& engine_id) {
  if (!model.analysis) {
    throw Error(NIC_UNSUPPORTED,
                "this pack only decodes; encode with its bundle, or with a new pack of that");
  }
  if (source.bands.count != model.bands) {
    throw Error(NIC_UNSUPPORTED, "this model codes arrays of " + std::to_string(model.bands) +
                                     " bands, which only Python and nicrun can give it");
  }
  Header header;
  header.width = static_cast<uint32_t>(source.width);
  header.height = static_cast<uint32_t>(source.height);
  header.bands = source.bands.count;
  header.sample_type = source.bands.sample_type;
  header.gray = source.colours == 1 && header.bands == 0;
  header.neutral = source.colours == 3 && source.is_gray();
  header.alpha = source.alpha.data;
  header.model_id = model.id;
  header.engine_id = engine_id;
  header.epsilon_code = model.analysis->epsilon_code;
  header.metadata = metadata;
  choose_tiles(model, header);
  return header;
}

}  // namespace

Encoding::Encoding(const Model& model, const LosslessWriter& picture, const std::string& engine_id)
    : model_(model),
      preview_(preview_of(picture.source)),
      source_(with_hidden_colour_filled(picture.source, filled_)),
      header_(header_for(model, source_, picture.metadata, engine_id)),
      tiling_(model, header_) {
  if (!preview_.empty()) header_.metadata[kPreview] = view(preview_);
  for (size_t index = 0; header_.alpha && index < tiling_.count; ++index)
    alphas_.push_back(picture.alpha(header_.tile(index)));
}

Encoding::Encoding(const Encoding& plain, std::vector<Data> layers)
    : model_(plain.model_),
      source_(plain.source_),
      header_(plain.header_),
      tiling_(plain.tiling_),
      layers_(std::move(layers)),
      alphas_(plain.alphas_) {
  if (!(header_.layered = !layers_.empty())) return;
  Data mask;
  source_ = with_hidden_colour_filled(without_covered(source_, header_, layers_, mask), filled_);
  source_.alpha = plain.source_.alpha;
}

// Epsilon codes are logarithmic, and a stage's errors grow as a power of lambda.
Header Encoding::header_at(int quality) const {
  Header header = header_;
  header.quality = quality;
  Data& codes = header.stage_codes;
  for (const Stage& stage : model_.stages) {
    const auto [low, high] = stage.bright_codes;
    const int needed =
        (low * (kTopQuality - quality) + high * quality + kTopQuality - 1) / kTopQuality;
    codes.push_back(static_cast<uint8_t>(std::max(needed, header.epsilon_code)));
  }
  while (!codes.empty() && codes.back() == header.epsilon_code) codes.pop_back();
  return header;
}

void Encoding::fill(const Box& box, const Canvas& canvas) const {
  const int top = box.top * model_.align, left = box.left * model_.align;
  const int rows = std::min(canvas.height, source_.height - top);
  const int columns = std::min(canvas.width, source_.width - left);
  const bool is_rgb =
      source_.colours == 3 && source_.colour.across == 3 && source_.next_colour == 1;
  for (int y = 0; y < rows; ++y) {
    uint8_t* const line = canvas.at(y, 0);
    if (is_rgb) std::copy_n(source_.colour.at(top + y, left), 3 * columns, line);
    for (int x = is_rgb ? columns : 0; x < canvas.width; ++x) {
      for (int c = 0; c < 3; ++c)
        line[3 * x + c] = source_.at(top + y, left + std::min(x, columns - 1), c);
    }
  }
  for (int y = rows; y < canvas.height; ++y)
    std::copy_n(canvas.at(rows - 1, 0), 3 * canvas.width, canvas.at(y, 0));
}

void Encoding::fill_bands(const Box& box, const rows::Array& image) const {
  const int top = box.top * model_.align, left = box.left * model_.align;
  const int columns = std::min(image.shape.width, source_.width - left);
  for (int band = 0; band < model_.bands; ++band) {
    for (int y = 0; y < image.shape.height; ++y) {
      const ptrdiff_t row =
          ptrdiff_t{band} * source_.height + std::min(top + y, source_.height - 1);
      float* const line = image.line<float>(band, y);
      std::copy_n(source_.bands.planes + row * source_.width + left, columns, line);
      std::fill(line + columns, line + image.shape.width, line[columns - 1]);
    }
  }
}

// It runs on each pane with a halo, so that it adds no seam.
void Encoding::analyse(Device& device, Space& space, const Box& box, float lambda) const {
  const auto run = [&](Space& used, const Box& window) {
    const rows::Array image = used.input(model_.image());
    model_.bands != 0 ? fill_bands(window, image) : fill(window, image.canvas);
    set_lambda(used, lambda);
    used.run(model_.analysis->graph);
    used.forget(model_.image());
  };
  if (tiling_.count == 1 && box.fits(model_.pane)) return run(space, box);
  for (const Box& pane : panes_of(box, model_.pane, model_.analysis->halo, tiling_.all())) {
    const Box window = tiling_.with_halo(pane, model_.analysis->halo);
    const auto wide = device.lend(window.grid());
    run(*wide, window);
    wide->finish();
    for (const size_t feature : model_.graphs[model_.analysis->graph].outputs) {
      const Cells from{model_.tensors[feature], wide->resident(feature)};
      const Cells to{from.tensor, space.resident(feature)};
      space.copy(from.at(pane.top - window.top, pane.left - window.left),
                 to.at(pane.top - box.top, pane.left - box.left), from.tensor.at(pane.grid()));
      wide->forget(feature);
    }
    space.finish();
  }
}

Data Encoding::tile(Context& context, Device& device, int quality, size_t index,
                    const Steering& steering) const {
  const Header header = header_at(quality);
  const float lambda = model_.lambda(quality);
  const Box box = tiling_.box(index);
  const std::unique_ptr<Space> space = device.lend(box.grid());
  if (steering.analyses) analyse(device, *space, box, lambda);
  Writing writing(model_, lambda, header.epsilons(model_.stages.size()),
                  crc32(view(write_header(header))), context.coder_bits, steering.hook,
                  steering.analyses);
  Walk{context, model_, device, writing}.along(*space, lambda);
  if (steering.latent) {
    space->run(model_.last);
    const rows::Array latent = space->output(model_.latent());
    space->finish();
    copy_on_host({latent}, {*steering.latent}, latent.shape);
  }
  return writing.finish();
}

Data Encoding::file(int quality, std::vector<Data> tiles) const {
  for (const auto* blocks : {&layers_, &alphas_})
    tiles.insert(tiles.end(), blocks->begin(), blocks->end());
  return write_file(write_header(header_at(quality)), tiles);
}

Data Encoding::bare_file(int quality, const std::vector<Data>& layers) const {
  Header header = header_at(quality);
  header.layered = header.bare = true;
  std::vector<Data> blocks = layers;
  blocks.insert(blocks.end(), alphas_.begin(), alphas_.end());
  return write_file(write_header(header), blocks);
}

Data Encoding::at(Context& context, Device& device, int quality) const {
  std::vector<Data> tiles;
  for (size_t index = 0; index < tiling_.count; ++index) {
    context.between_tiles();
    tiles.push_back(tile(context, device, quality, index));
  }
  return file(quality, std::move(tiles));
}

}  // namespace nic
