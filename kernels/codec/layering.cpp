#include "codec/layering.hpp"

#include <cmath>
#include <numeric>

#include "codec/decoding.hpp"
#include "screen/fitting.hpp"

namespace nic {
namespace {

using screen::Cover;
using screen::Fit;
using screen::Ground;
using screen::Original;
using Map = screen::Squares<float>;

constexpr float kNearlyExact = 4;  // As a lambda.
// A layer must gain this much, as it is slower to decode, and its errors show more than they sum
// to.
constexpr float kDoubtOfASquare = 1.5f, kDoubtOfAFile = 1.05f;
// Between whole files, errors count for less. In full, they would buy a little with many bytes.
constexpr double kErrorsOfAFile = 0.3;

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
    double cost() const { return 8.0 * static_cast<double>(file.size()) + kErrorsOfAFile * errors; }

    Data file;
    double errors;
  };

  const Header& header() const { return plain.header(); }
  Original original(size_t index, const Ground* ground = nullptr) const {
    return {plain.source(index), model.lambda(quality), model.analysis->screen == Screen::kByEye,
            ground};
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
    Result result{std::move(file), 0};
    for (const Map& map : errors) result.errors += sum_of(map);
    return result;
  }

  // The layers alone.
  Result bare() const {
    std::vector<Data> layers;
    std::vector<Map> errors;
    for (size_t index = 0; index < header().tile_count(); ++index) {
      context.between_tiles();
      const Original tile = original(index);
      Fit fit(tile, Cover(tile.tile.width, tile.tile.height, screen::kDetailed));
      layers.push_back(with_check(fit.layer.write()));
      errors.push_back(std::move(fit.errors));
    }
    return priced(plain.bare_file(quality, layers), errors);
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
  bool has_drawings = false;
  for (size_t index = 0; index < plain_.tiling().count; ++index) {
    regions_.push_back(screen::regions_of(plain_.source(index)));
    has_drawings |= screen::count_covered(regions_.back().drawn) != 0;
    has_patterns_ |= screen::count_covered(regions_.back().patterned) != 0;
  }
  if (!has_mode || !(has_drawings || has_patterns_)) return;
  for (size_t index = 0; index < regions_.size(); ++index)
    grounds_.emplace_back(plain_.source(index));
}

Data Layering::at(Context& context, Device& device, int quality) const {
  if (!grounds_.empty()) return best_of_trials(context, device, quality);
  if (!has_patterns_) return plain_.at(context, device, quality);
  std::vector<Data> layers;
  for (size_t index = 0; index < regions_.size(); ++index) {
    const Original tile(plain_.source(index), kNearlyExact, false);
    layers.push_back(with_check(Fit(tile, regions_[index].patterned).layer.write()));
  }
  return plain_.under(std::move(layers)).at(context, device, quality);
}

Data Layering::best_of_trials(Context& context, Device& device, int quality) const {
  const Trial trial{context, device, model_, plain_.source(), plain_, quality};
  std::vector<Map> bits;
  Data alone = trial.network_alone(bits);
  const std::vector<Map> errors = trial.errors_of(alone);
  Trial::Result best = Trial::priced(std::move(alone), errors);
  // Layers may not buy their bytes with a worse picture, as a palette would on a colourful photo.
  const double most_errors = has_patterns_ ? HUGE_VAL : best.errors;
  double to_beat = has_patterns_ ? HUGE_VAL : best.cost() / kDoubtOfAFile;
  const auto consider = [&](Trial::Result result) {
    if (result.errors > most_errors || result.cost() >= to_beat) return;
    to_beat = result.cost();
    best = std::move(result);
  };

  std::vector<Data> layers;
  size_t covered = 0, squares = 0;
  for (size_t index = 0; index < regions_.size(); ++index) {
    context.between_tiles();
    const Original tile = trial.original(index, &grounds_[index]);
    const Fit tried(tile, regions_[index].drawn);
    Map gains = bits[index];
    for (size_t i = 0; i < gains.all.size(); ++i) {
      gains.all[i] +=
          errors[index].all[i] - kDoubtOfASquare * (tried.bits.all[i] + tried.errors.all[i]);
      // Such a square is the network's, either way.
      if (tile.ground->shares.all[i] == screen::Share::kAll) gains.all[i] = 0;
    }
    const screen::Layer layer =
        Fit(tile, screen::gaining_squares(regions_[index], gains, bits[index])).layer;
    layers.push_back(with_check(layer.write()));
    covered += screen::count_covered(layer.cover);
    squares += layer.cover.all.size();
  }
  if (covered != 0) {
    Data mixed = plain_.under(std::move(layers)).at(context, device, quality);
    consider(Trial::priced(mixed, trial.errors_of(mixed)));
  }
  if (2 * covered > squares) consider(trial.bare());
  return std::move(best.file);
}

}  // namespace nic
