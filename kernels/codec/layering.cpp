#include "codec/layering.hpp"

#include <cmath>
#include <numeric>

#include "codec/decoding.hpp"
#include "screen/fitting.hpp"
#include "screen/regions.hpp"

namespace nic {
namespace {

using screen::Cover;
using screen::Fit;
using screen::Original;
using Map = screen::Squares<float>;

constexpr float kNearlyExact = 4;  // As a lambda.
// A layer must gain this much, as it is slower to decode, and its errors show more than they sum
// to.
constexpr float kDoubtOfASquare = 1.3f, kDoubtOfAFile = 1.05f;

double sum_of(const Map& map) { return std::accumulate(map.all.begin(), map.all.end(), 0.0); }

// About what a run's symbols cost where they lie, as if each had a logistic density.
void add_bits(const Run& run, int pitch, Map& bits) {
  const int32_t* symbol = run.symbols;
  const float* log_scale = run.guide;
  for (int row = 0; row < run.shape.channels * run.shape.height; ++row) {
    const int down = std::min(row % run.shape.height * pitch / screen::kSquare, bits.rows - 1);
    for (int x = 0; x < run.shape.width; ++x, ++symbol, ++log_scale) {
      if (*symbol == 0 && *log_scale < -2.4f) continue;
      const float rate = std::exp(-*log_scale), size = std::abs(static_cast<float>(*symbol));
      const auto beyond = [&](float edge) { return 1 / (1 + std::exp(edge * rate)); };
      bits.at(down, std::min(x * pitch / screen::kSquare, bits.columns - 1)) -=
          std::log2(beyond(size - 0.5f) - beyond(size + 0.5f) + 1e-6f);
    }
  }
}

// One quality's files, and what they cost.
struct Trial {
  struct Result {
    Data file;
    double cost;
  };

  const Header& header() const { return plain.header(); }
  Original original(size_t index) const {
    return {source.part(header().tile(index)), model.lambda(quality),
            model.analysis->screen == Screen::kByEye};
  }

  Data network_alone(std::vector<Map>& bits) const {
    std::vector<Data> tiles;
    for (size_t index = 0; index < header().tile_count(); ++index) {
      context.between_tiles();
      Map& map = bits.emplace_back(header().tile(index).columns, header().tile(index).rows);
      const int height = plain.tiling().box(index).grid().rows * model.align;
      const auto round_and_count = [&](const Run& run) {
        round_all(run.target, run.shape.values(), run.symbols);
        if (run.guide) add_bits(run, height / run.shape.height, map);
      };
      tiles.push_back(plain.tile(context, device, quality, index, {round_and_count}));
    }
    return plain.file(quality, std::move(tiles));
  }

  std::vector<Map> errors_of(const Data& data) const {
    Data pixels(3 * size_t{header().width} * header().height);
    const File file(view(data), UINT64_MAX, false);
    const Canvas canvas{pixels.data(),
                        3 * size_t{file.width},
                        source.width,
                        source.height,
                        3,
                        file.gray || file.neutral};
    const Synthesis& synthesis = model.syntheses[model.default_synthesis];
    Decoding{context, model, synthesis, file, device, device, canvas, file.engine_id}.run();
    std::vector<Map> errors;
    for (size_t index = 0; index < header().tile_count(); ++index) {
      const Canvas shown = canvas.part(header().tile(index));
      errors.push_back(original(index).errors([&](int y, int x) {
        return screen::Colour{shown.at(y, x)[0], shown.at(y, x)[1], shown.at(y, x)[2]};
      }));
    }
    return errors;
  }

  static Result priced(Data file, const std::vector<Map>& errors) {
    double cost = 8.0 * static_cast<double>(file.size());
    for (const Map& map : errors) cost += sum_of(map);
    return {std::move(file), cost};
  }

  // `wanted` gives each tile's cover.
  template <typename Wanted>
  std::vector<Data> layers(Wanted wanted, std::vector<Map>& errors) const {
    std::vector<Data> blocks;
    for (size_t index = 0; index < header().tile_count(); ++index) {
      context.between_tiles();
      const Original tile = original(index);
      Fit fit(tile, wanted(index, tile));
      blocks.push_back(with_check(fit.layer.write()));
      errors.push_back(std::move(fit.errors));
    }
    return blocks;
  }

  Context& context;
  Device& device;
  const Model& model;
  const Picture& source;
  const Encoding& plain;
  const int quality;
};

}  // namespace

Layering::Layering(const Model& model, const LosslessWriter& picture, const Request& request)
    : model_(model), plain_(model, picture, request.engine_id) {
  const bool has_mode = model.analysis->screen != Screen::kNone;
  if (!request.may_layer || !(has_mode || request.exactness == NIC_LOSSLESS_IF_SMALLER)) return;
  for (size_t index = 0; index < plain_.tiling().count; ++index) {
    const Picture tile = plain_.source().part(plain_.header().tile(index));
    tried_.push_back(has_mode ? screen::drawn_squares(tile) : screen::patterned_squares(tile));
    tried_count_ += screen::count_covered(tried_.back());
    square_count_ += tried_.back().all.size();
  }
}

Data Layering::at(Context& context, Device& device, int quality) const {
  if (tried_count_ == 0) return plain_.at(context, device, quality);
  if (model_.analysis->screen == Screen::kNone) {
    std::vector<Data> layers;
    for (size_t index = 0; index < tried_.size(); ++index) {
      const Original tile(plain_.source().part(plain_.header().tile(index)), kNearlyExact, false);
      layers.push_back(with_check(Fit(tile, tried_[index]).layer.write()));
    }
    return plain_.under(std::move(layers)).at(context, device, quality);
  }

  const Trial trial{context, device, model_, plain_.source(), plain_, quality};
  std::vector<Map> bits, unused;
  Data alone = trial.network_alone(bits);
  const std::vector<Map> errors = trial.errors_of(alone);
  Trial::Result best = Trial::priced(std::move(alone), errors);
  const auto consider = [&](Trial::Result result) {
    if ((result.cost *= kDoubtOfAFile) < best.cost) best = std::move(result);
  };

  size_t covered = 0;
  const auto gaining = [&](size_t index, const Original& tile) {
    const Fit fit(tile, tried_[index]);
    Map gains = bits[index];
    for (size_t i = 0; i < gains.all.size(); ++i)
      gains.all[i] +=
          errors[index].all[i] - kDoubtOfASquare * (fit.bits.all[i] + fit.errors.all[i]);
    Cover cover = screen::gaining_squares(tried_[index], gains, bits[index]);
    // If a fine pattern had a layer only where that pays, it could get worse as the quality rises.
    const Cover patterned = screen::patterned_squares(tile.tile);
    for (size_t i = 0; i < cover.all.size(); ++i) {
      if (patterned.all[i] != screen::kOpen) cover.all[i] = screen::kDetailed;
    }
    if (screen::count_covered(patterned) != 0) best.cost = HUGE_VAL;
    covered += screen::count_covered(cover);
    return cover;
  };
  std::vector<Data> layers = trial.layers(gaining, unused);
  if (covered != 0) {
    Data mixed = plain_.under(std::move(layers)).at(context, device, quality);
    consider(Trial::priced(mixed, trial.errors_of(mixed)));
  }
  if (2 * covered > square_count_) {
    const auto all = [](size_t, const Original& tile) {
      return Cover(tile.tile.width, tile.tile.height, screen::kDetailed);
    };
    std::vector<Map> own_errors;
    Data bare = plain_.bare_file(quality, trial.layers(all, own_errors));
    consider(Trial::priced(std::move(bare), own_errors));
  }
  return std::move(best.file);
}

}  // namespace nic
