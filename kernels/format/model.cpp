#include "format/model.hpp"

#include <set>

#include "format/file.hpp"

namespace nic {
namespace {

constexpr std::string_view kMagic = "\x89NIM";
constexpr int kVersion = 1, kMaxTile = 4096, kMaxTensors = 4096, kMaxStages = 256, kMaxReach = 8;
constexpr size_t kMaxPack = size_t{1} << 30;
// In bytes. Beside a larger one's work, storing the latent costs too little to keep its weights
// twice.
constexpr size_t kLightSynthesis = size_t{4} << 20;
constexpr double kMaxValuesPerPixel = 1024;

Words next_part(Words& pack) {
  const Bytes part = pack.bytes(pack.one<uint32_t>());
  require(crc32(part) == pack.one<uint32_t>(), "it is damaged: a checksum does not match");
  return Words(part);
}

std::unique_ptr<const Tables> read_tables(Words words) {
  const int count = words.number(1, kMaxTables);
  const auto lengths = words.many<int32_t>(count), lowest = words.many<int32_t>(count);
  const auto frequencies = words.many<uint16_t>(static_cast<int>(words.rest().size / 2));
  return std::make_unique<Tables>(frequencies.data(), frequencies.size(), lengths.data(),
                                  lowest.data(), lengths.size());
}

bool is_map(const Tensor& tensor) { return tensor.by_rows && tensor.by_columns; }

bool is_alike(const Tensor& a, const Tensor& b, int channels) {
  return is_map(a) && a.channels == channels && a.height == b.height && a.width == b.width;
}

// Reads the chain, and sees that each tensor is made once, before it is taken.
class ChainReader {
 public:
  ChainReader(Model& model, Words& words, Words& pack) : model_(model), words_(words), pack_(pack) {
    for (int left = words.number(2, kMaxTensors); left > 0; --left) read_tensor();
    const Tensor &lambda = model.tensors[Model::kLambda], &grid = model.tensors[Model::kGrid];
    require(lambda.type == rows::Type::kFloat && lambda.values({2, 2}) == 1 &&
                grid.type == rows::Type::kFloat && is_map(grid) && grid.values({1, 1}) == 1,
            "lambda or the grid has the wrong shape");
    for (int left = words.number(1, kMaxStages); left > 0; --left) model.stages.push_back(stage());
    model.last = graph();
    require(model.last.outputs.size() == 1 && is_map(model.tensors[model.latent()]),
            "the latent is not one map");
  }

 private:
  void read_tensor() {
    Tensor tensor{};
    tensor.type = words_.number(0, 1) ? rows::Type::kInt : rows::Type::kFloat;
    tensor.channels = words_.number(1, rows::kMaxChannels);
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
  size_t tensor() {
    return static_cast<size_t>(words_.number(0, static_cast<int>(model_.tensors.size()) - 1));
  }
  size_t taken() {
    const size_t index = tensor();
    require(ready_.count(index), "a tensor is taken before it is made");
    return index;
  }
  size_t made(rows::Type type = rows::Type::kFloat) {
    const size_t index = tensor();
    require(ready_.insert(index).second && model_.tensors[index].type == type,
            "a tensor is made twice, or as the wrong type");
    return index;
  }
  Graph graph() {
    Graph read;
    for (int left = words_.number(0, rows::kMaxNodes); left > 0; --left)
      read.inputs.push_back(taken());
    for (int left = words_.number(1, rows::kMaxNodes); left > 0; --left)
      read.outputs.push_back(made());
    read.program = std::make_shared<rows::Program>(next_part(pack_).rest());
    return read;
  }

  Stage stage() {
    Stage read;
    if (words_.number(0, 1)) read.prior = graph();
    read.first_table = static_cast<uint32_t>(words_.number(0, kMaxTables));
    read.tables_per_level = static_cast<uint32_t>(words_.number(0, rows::kMaxChannels));
    if (const auto count = static_cast<uint32_t>(words_.number(0, kMaxBins))) {
      const auto shifts = static_cast<uint32_t>(words_.number(0, 16));
      const float low = words_.one<float>(), step = words_.one<float>();
      read.bins.emplace(read.first_table, count, low, step, shifts);
      read.guide = taken();
    }
    const int taps = words_.number(0, 4 * kMaxReach * kMaxReach);
    read.symbols = made(taps != 0 ? rows::Type::kFloat : rows::Type::kInt);
    const Tensor &symbols = model_.tensors[read.symbols], &guide = model_.tensors[read.guide];
    const size_t levels = static_cast<size_t>(std::max(model_.levels, 1));
    const size_t tables =
        read.bins ? read.bins->tables()
                  : static_cast<size_t>(symbols.channels) + (levels - 1) * read.tables_per_level;
    require(is_map(symbols) && read.first_table + tables <= model_.tables->size(),
            "a stage is no map, or needs tables that are not there");
    if (read.bins) {
      const int channels =
          taps != 0 ? guide.channels : symbols.channels << (read.bins->shifts != 0);
      require(guide.type == rows::Type::kFloat && is_alike(guide, symbols, channels),
              "a guide does not match its symbols");
    }
    require(taps == 0 || read.bins, "a wavefront needs bins");
    if (taps != 0) read.wavefront = wavefront(taps, symbols.channels, guide.channels);
    return read;
  }

  Wavefront wavefront(int taps, int channels, int guides) {
    Wavefront read;
    for (int i = 0; i < taps; ++i) {
      read.taps.push_back({words_.number(-kMaxReach, 0), words_.number(-kMaxReach, kMaxReach)});
      require(read.taps.back() < std::array{0, 0}, "a tap does not lie before its position");
    }
    // Its graphs see only their own tensors, each a row with a place for each position.
    std::set<size_t> outside;
    ready_.swap(outside);
    const std::vector<size_t> given{made(), made()};
    read.graph = graph();
    require(read.graph.inputs == given && read.graph.outputs.size() == 2,
            "a wavefront's graph is malformed");
    if (words_.number(0, 1)) {
      read.symbols = made();
      read.finish = graph();
      require(read.finish->outputs.size() == 1, "a wavefront's last graph is malformed");
    }
    for (const size_t index : ready_) {
      const Tensor& row = model_.tensors[index];
      const int wanted = index == given[0]   ? taps * channels
                         : index == given[1] ? guides
                                             : channels;
      require(row.by_columns && row.channels == wanted &&
                  row.values({2, 1}) == static_cast<size_t>(wanted),
              "a wavefront's tensor has the wrong shape");
    }
    ready_.swap(outside);
    return read;
  }

  Model& model_;
  Words &words_, &pack_;
  std::set<size_t> ready_{Model::kLambda, Model::kGrid};
};

Graph after_last(const Model& model, const Graph& synthesis) {
  Graph both = model.last;
  std::vector<int> places;
  for (const size_t tensor : synthesis.inputs) {
    const bool is_latent = tensor == model.latent();
    places.push_back(is_latent ? rows::Program::kHandedOver : static_cast<int>(both.inputs.size()));
    if (!is_latent) both.inputs.push_back(tensor);
  }
  both.program = std::make_shared<rows::Program>(*model.last.program, *synthesis.program, places);
  return both;
}

Synthesis read_synthesis(const Model& model, Words& pack, std::string_view wanted) {
  std::string names;
  while (pack.rest().size != 0) {
    Words words = next_part(pack);
    const Bytes name = words.bytes(static_cast<size_t>(words.number(1, 40)));
    Synthesis read{std::string(name.data, name.data + name.size), 0, {}, {}};
    require(
        std::all_of(read.name.begin(), read.name.end(), [](char c) { return c > ' ' && c <= '~'; }),
        "a synthesis has no plain name");
    names += (names.empty() ? "" : ", ") + read.name;
    if (!wanted.empty() && wanted != read.name) continue;
    read.halo = words.number(0, kMaxTile / model.align);
    for (int left = words.number(1, 2); left > 0; --left) {
      read.graph.inputs.push_back(words.number(0, 1) ? model.latent() : Model::kLambda);
    }
    const Bytes program = words.rest();
    read.graph.program = std::make_shared<rows::Program>(program);
    if (program.size <= kLightSynthesis) read.from_stages = after_last(model, read.graph);
    return read;
  }
  require(!names.empty(), "it is cut short");
  throw Error(NIC_BAD_ARGUMENT, "the model has no decoder of that name; it has: " + names);
}

void read(Model& model, Bytes bytes, std::string_view synthesis) {
  require(bytes.size >= 4 && std::memcmp(bytes.data, kMagic.data(), 4) == 0,
          "it is not a packed model, such as `nicexport --pack` writes");
  require(bytes.size <= kMaxPack, "it is over the limit of 1 GiB");
  Words pack(bytes.after(4));
  require(pack.one<int32_t>() == kVersion, "it is of a newer version; upgrade nic-toolkit");
  Words words = next_part(pack);
  model.id = hex(words.bytes(8));
  model.first_id = hex(words.bytes(8));
  model.align = words.number(1, kMaxTile);
  model.tile = words.number(model.align, kMaxTile);
  model.levels = words.number(0, kTopQuality);
  for (double* value : {&model.low, &model.high, &model.power}) *value = words.one<double>();
  require(1e-9 < model.low && model.low <= model.high && model.high < 1e9 &&
              (model.power == 0 || (0.01 <= model.power && model.power <= 1)),
          "the range of lambda is out of order");
  model.tables = read_tables(next_part(pack));
  ChainReader(model, words, pack);
  require(words.rest().size == 0, "bytes follow its chain");
  model.synthesis = read_synthesis(model, pack, synthesis);
}

}  // namespace

Model::Model(Bytes pack, std::string_view synthesis_name) {
  const std::string invalid = "the model is not valid: ";
  try {
    read(*this, pack, synthesis_name);
  } catch (const std::invalid_argument& error) {
    throw Error(NIC_BAD_MODEL, invalid + error.what());
  } catch (const Error& error) {
    if (error.status != NIC_BAD_MODEL) throw;
    throw Error(NIC_BAD_MODEL, invalid + error.what());
  }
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

}  // namespace nic
