#include "format/model.hpp"

#include <algorithm>
#include <map>

#include "format/file.hpp"

namespace nic {
namespace {

constexpr int kMaxTile = 8192, kMaxTensors = 4096, kMaxStages = 256, kMaxReach = 8;
constexpr int kMaxSyntheses = 64;
constexpr double kMaxValuesPerPixel = 1024, kMaxValues = 1 << 28;
constexpr size_t kNever = SIZE_MAX;

std::unique_ptr<const Tables> read_tables(Words words) {
  const int count = words.number(1, kMaxTables);
  const auto lengths = words.many<int32_t>(count), lowest = words.many<int32_t>(count);
  const auto frequencies = words.many<uint16_t>(static_cast<int>(words.rest().size / 2));
  return std::make_unique<Tables>(frequencies.data(), frequencies.size(), lengths.data(),
                                  lowest.data(), lengths.size());
}

bool is_map(const Tensor& tensor) { return tensor.by_rows && tensor.by_columns && !tensor.opaque; }

bool is_alike(const Tensor& a, const Tensor& b, int channels) {
  return is_map(a) && a.type == rows::Type::kFloat && a.channels == channels &&
         a.height == b.height && a.width == b.width;
}

// Reads the chain, and sees that each tensor is made once, before it is taken.
class ChainReader {
 public:
  ChainReader(Model& model, Words& words, Pack& pack) : model_(model), words_(words), pack_(pack) {
    for (int left = words.number(2, kMaxTensors); left > 0; --left) read_tensor();
    declared_ = static_cast<int>(model.tensors.size());
    const auto type = model.bands != 0 ? rows::Type::kFloat : rows::Type::kPixels;
    model.tensors.insert(
        model.tensors.end(), 2,
        {type, model.bands != 0 ? model.bands : 3, model.align, model.align, true, true});
    const Tensor &lambda = model.tensors[Model::kLambda], &grid = model.tensors[Model::kGrid];
    require(lambda.type == rows::Type::kFloat && !lambda.opaque && lambda.values({2, 2}) == 1 &&
                grid.type == rows::Type::kFloat && is_map(grid) && grid.values({1, 1}) == 1,
            "lambda or the grid has the wrong shape");
    for (int left = words.number(1, kMaxStages); left > 0; --left) model.stages.push_back(stage());
    model.last = graph("latent");
    require(model.graphs[model.last].outputs.size() == 1 && is_map(model.tensors[model.latent()]),
            "the latent is not one map");
    if (pack.version == 1) {
      first_syntheses();
    } else {
      for (int left = words.number(1, kMaxSyntheses); left > 0; --left) synthesis(words);
      model.default_synthesis =
          static_cast<size_t>(words.number(0, static_cast<int>(model.syntheses.size()) - 1));
      if (words.number(0, 1)) encoder();
    }
    require(words.rest().size == 0, "bytes follow its chain");
  }

 private:
  void read_tensor() {
    Tensor tensor{};
    const int kind = words_.number(0, 2);
    tensor.type = kind == 1 ? rows::Type::kInt : rows::Type::kFloat;
    tensor.opaque = kind == 2;
    tensor.channels = words_.number(1, INT32_MAX);
    for (auto [size, follows] :
         {std::pair{&tensor.height, &tensor.by_rows}, {&tensor.width, &tensor.by_columns}}) {
      *size = words_.number(1, kMaxTile);
      *follows = words_.number(0, 1);
    }
    require(1.0 * tensor.channels * tensor.height * tensor.width <=
                kMaxValuesPerPixel * model_.align * model_.align,
            "a tensor is too large");
    model_.tensors.push_back(tensor);
  }
  size_t tensor() { return static_cast<size_t>(words_.number(0, declared_ - 1)); }
  size_t taken() {
    const size_t index = tensor();
    const auto found = ready_.find(index);
    require(found != ready_.end() && found->second <= step_, "a tensor is taken before it is made");
    return index;
  }
  size_t made(rows::Type type = rows::Type::kFloat) {
    const size_t index = tensor();
    require(ready_.emplace(index, step_).second && model_.tensors[index].type == type,
            "a tensor is made twice, or as the wrong type");
    return index;
  }
  std::vector<size_t> outputs() {
    std::vector<size_t> all;
    for (int left = words_.number(1, rows::kMaxNodes); left > 0; --left) all.push_back(made());
    return all;
  }
  // Those of a transform, which takes lambda and one other tensor.
  static std::vector<size_t> inputs(Words& words, size_t other) {
    std::vector<size_t> all;
    for (int left = words.number(1, 2); left > 0; --left)
      all.push_back(words.number(0, 1) ? other : Model::kLambda);
    return all;
  }
  size_t add(Graph read) {
    model_.graphs.push_back(std::move(read));
    return model_.graphs.size() - 1;
  }
  size_t graph(const std::string& name) {
    Graph read{name, {}, {}};
    for (int left = words_.number(0, rows::kMaxNodes); left > 0; --left)
      read.inputs.push_back(taken());
    read.outputs = outputs();
    if (pack_.version == 1) pack_.name_next(name);
    return add(std::move(read));
  }
  size_t graph_of_stage(const char* kind) { return graph(kind + ("_" + std::to_string(step_))); }

  Stage stage() {
    Stage read;
    if (words_.number(0, 1)) read.prior = graph_of_stage("prior");
    read.first_table = static_cast<uint32_t>(words_.number(0, kMaxTables));
    read.tables_per_level = static_cast<uint32_t>(words_.number(0, kMaxTables));
    if (const auto count = static_cast<uint32_t>(words_.number(0, kMaxBins))) {
      const auto both = static_cast<uint32_t>(words_.number(0, 256 * kMaxComponents));
      const float low = words_.one<float>(), step = words_.one<float>();
      read.bins.emplace(read.first_table, count, low, step, both % 256, both / 256 + 1);
      read.guide = taken();
      const auto* given = read.prior ? &model_.graphs[*read.prior].outputs : nullptr;
      require(given && std::count(given->begin(), given->end(), read.guide),
              "a stage's prior gives no guide");
    }
    const int taps = words_.number(0, 4 * kMaxReach * kMaxReach);
    read.symbols = made(taps != 0 ? rows::Type::kFloat : rows::Type::kInt);
    const Tensor &symbols = model_.tensors[read.symbols], &guide = model_.tensors[read.guide];
    const size_t levels = static_cast<size_t>(std::max(model_.levels, 1));
    const size_t tables =
        read.bins ? read.bins->tables()
                  : static_cast<size_t>(symbols.channels) + (levels - 1) * read.tables_per_level;
    require(is_map(symbols) && read.first_table + tables <= model_.tables->size() &&
                static_cast<size_t>(symbols.channels) <= kMaxTables,
            "a stage is no map, or needs tables that are not there");
    if (read.bins) {
      const int channels = taps != 0 ? guide.channels : symbols.channels * read.bins->guides();
      require(is_alike(guide, symbols, channels), "a guide does not match its symbols");
    }
    require(taps == 0 || read.bins, "a wavefront needs bins");
    if (taps != 0) read.wavefront = wavefront(taps, symbols.channels, guide.channels, *read.bins);
    ready_[read.symbols] = ++step_;
    return read;
  }

  Wavefront wavefront(int taps, int channels, int guides, const Bins& bins) {
    Wavefront read;
    for (int i = 0; i < taps; ++i) {
      read.taps.push_back({words_.number(-kMaxReach, 0), words_.number(-kMaxReach, kMaxReach)});
      require(read.taps.back() < std::array{0, 0}, "a tap does not lie before its position");
    }
    // Its graphs see only their own tensors, each a row with a place for each position.
    std::map<size_t, size_t> outside;
    ready_.swap(outside);
    const std::vector<size_t> given{made(), made()};
    read.graph = graph_of_stage("wavefront");
    require(model_.graphs.back().inputs == given && model_.graphs.back().outputs.size() == 2,
            "a wavefront's graph is malformed");
    if (words_.number(0, 1)) {
      read.symbols = made();
      read.finish = graph_of_stage("finish");
      require(model_.graphs.back().outputs.size() == 1, "a wavefront's last graph is malformed");
    }
    for (const auto& [index, step] : ready_) {
      const Tensor& row = model_.tensors[index];
      const std::vector<size_t>& gives = model_.graphs[read.graph].outputs;
      const int wanted = index == given[0]   ? taps * channels
                         : index == given[1] ? guides
                         : index == gives[0] ? bins.means() * channels
                         : index == gives[1] ? bins.scales() * channels
                                             : channels;
      require(row.by_columns && !row.opaque && row.channels == wanted &&
                  row.values({2, 1}) == static_cast<size_t>(wanted),
              "a wavefront's tensor has the wrong shape");
    }
    ready_.swap(outside);
    return read;
  }

  void synthesis(Words& words) {
    const std::string name = read_name(words);
    const int halo = words.number(0, kMaxTile / model_.align);
    const size_t index =
        add({"synthesis_" + name, inputs(words, model_.latent()), {model_.pixels()}});
    model_.syntheses.push_back({name, halo, index});
  }
  // In version 1, each is described at the start of its program's part.
  void first_syntheses() {
    do {
      Words part = pack_.next_unnamed();
      const size_t size = part.rest().size;
      synthesis(part);
      pack_.name_next(model_.graphs.back().name, size - part.rest().size);
    } while (pack_.has_unnamed());
  }

  void encoder() {
    Analysis read{};
    read.halo = words_.number(0, kMaxTile / model_.align);
    read.window = words_.number(0, INT32_MAX);
    read.epsilon_code = words_.number(0, 255);
    read.gray = words_.number(0, 1);
    ready_[model_.latent()] = kNever;
    step_ = 0;
    read.graph = add({"analysis", inputs(words_, model_.image()), outputs()});
    for (const size_t feature : model_.graphs.back().outputs)
      require(is_map(model_.tensors[feature]), "the analysis does not give feature maps");
    for (Stage& stage : model_.stages) {
      stage.target = graph_of_stage("target");
      const std::vector<size_t>& given = model_.graphs.back().outputs;
      const Tensor& symbols = model_.tensors[stage.symbols];
      require(given.size() == 1 && is_alike(model_.tensors[given[0]], symbols, symbols.channels),
              "a target does not match its symbols");
      ready_[given[0]] = kNever;
      for (int& code : stage.bright_codes) {
        code = words_.number(0, 255);
        if (stage.bins) stage.bins->margin(epsilon_of(std::max(code, read.epsilon_code)));
      }
      ++step_;
    }
    model_.analysis = read;
  }

  Model& model_;
  Words& words_;
  Pack& pack_;
  int declared_ = 0;
  size_t step_ = 0;  // The stage being read.
  // Each tensor made so far, and the first stage whose graphs may take it.
  std::map<size_t, size_t> ready_{{Model::kLambda, 0}, {Model::kGrid, 0}};
};

std::vector<size_t> last_needs(const Model& model, bool encoding) {
  std::vector<size_t> until(model.tensors.size());
  const auto runs = [&](size_t graph, size_t step) {
    for (const auto* tensors : {&model.graphs[graph].inputs, &model.graphs[graph].outputs}) {
      for (const size_t tensor : *tensors) until[tensor] = step;
    }
  };
  for (size_t step = 0; step < model.stages.size(); ++step) {
    const Stage& stage = model.stages[step];
    if (stage.prior) runs(*stage.prior, step);
    if (encoding) runs(stage.target, step);
    until[stage.symbols] = step;
  }
  runs(model.last, kNever);
  until[Model::kLambda] = until[model.pixels()] = kNever;
  return until;
}

// Its inputs are given by their places among those of the latent's graph, or -1 for lambda.
Sketch read_sketch(const Model& model, int scale, Bytes part) {
  const std::vector<size_t>& offered = model.graphs[model.last].inputs;
  Words words(part);
  Sketch sketch{scale, 0, {}, nullptr};
  for (int left = words.number(1, kMaxStages); left > 0; --left) {
    const int place = words.number(-1, static_cast<int>(offered.size()) - 1);
    const size_t tensor =
        sketch.inputs.emplace_back(place < 0 ? Model::kLambda : offered.data()[place]);
    if (place < 0) continue;
    const auto gives = [&](const Stage& stage) {
      if (!stage.prior) return false;
      const std::vector<size_t>& outputs = model.graphs[*stage.prior].outputs;
      return std::count(outputs.begin(), outputs.end(), tensor) != 0;
    };
    const auto stage = std::find_if(model.stages.begin(), model.stages.end(), gives);
    require(stage != model.stages.end() && is_map(model.tensors[tensor]) &&
                model.tensors[tensor].type == rows::Type::kFloat && model.align % scale == 0,
            "a sketch takes what no prior gives");
    sketch.stages = std::max(sketch.stages, static_cast<size_t>(stage - model.stages.begin()));
  }
  require(sketch.stages != 0 && model.bands == 0, "a sketch takes no symbols");
  sketch.program = std::make_shared<rows::Program>(words.rest());
  return sketch;
}

void read(Model& model, Pack& pack) {
  Words words(pack.chain);
  model.id = hex(words.bytes(8));
  model.first_id = hex(words.bytes(8));
  model.align = words.number(1, kMaxTile);
  model.tile = words.number(model.align, kMaxTile);
  model.levels = words.number(0, kTopQuality);
  for (double* value : {&model.low, &model.high, &model.power}) *value = words.one<double>();
  require(1e-9 < model.low && model.low <= model.high && model.high < 1e9 &&
              (model.power == 0 || (0.01 <= model.power && model.power <= 1)),
          "the range of lambda is out of order");
  if (pack.version == 1) pack.name_next("tables");
  model.tables = read_tables(Words(view(pack.read("tables"))));
  const auto setting = [&](const char* part, int low, int high) {
    return Words(view(pack.read(part))).number(low, high);
  };
  if (pack.has("bands")) model.bands = setting("bands", 1, static_cast<int>(kMaxValuesPerPixel));
  ChainReader(model, words, pack);
  if (model.analysis && pack.has("screen"))
    model.analysis->screen = static_cast<Screen>(setting("screen", 1, 2));
  if (pack.has("pane")) {
    const int pane = setting("pane", 0, kMaxTile / model.align);
    if (!(model.sees_all = pane == 0)) model.pane = pane;
  }
  for (int scale = 2; scale <= 16; scale *= 2) {
    if (const std::string name = "sketch_" + std::to_string(scale); pack.has(name))
      model.sketches.push_back(read_sketch(model, scale, view(pack.read(name))));
  }
  model.needed_until[0] = last_needs(model, false);
  if (model.analysis) model.needed_until[1] = last_needs(model, true);
}

}  // namespace

rows::Shape Tensor::at(Grid grid) const {
  const int down = by_rows ? grid.rows : 1, across = by_columns ? grid.columns : 1;
  if (1.0 * channels * height * width * std::max(down, 1) * std::max(across, 1) > kMaxValues)
    throw Error(NIC_TOO_LARGE, "a tensor of this model would need more than 1 GiB");
  return {channels, height * down, width * across};
}

Model::Model(Pack& pack) {
  blaming("the model", [&] { read(*this, pack); });
}

float Model::lambda(int quality) const {
  if (levels != 0)
    return static_cast<float>(1 + ((levels - 1) * quality + kTopQuality / 2) / kTopQuality);
  const auto warp = [&](double value) {
    return power != 0 ? std::pow(value, power) : std::log(value);
  };
  const double warped = warp(low) + (warp(high) - warp(low)) * quality / kTopQuality;
  return static_cast<float>(power != 0 ? std::pow(warped, 1 / power) : std::exp(warped));
}

uint32_t Model::first_table(const Stage& stage, float level) const {
  return stage.first_table +
         static_cast<uint32_t>(levels != 0 ? level - 1 : 0) * stage.tables_per_level;
}

}  // namespace nic
