// The C interface: loading a packed model.
#include "api/border.hpp"

using namespace nic;

namespace {

// A pack may lack some of its model's syntheses. With no name, the default is first choice.
size_t choose(const Model& model, const Pack& pack, std::string_view wanted) {
  std::string names;
  for (size_t i = 0; i < model.syntheses.size(); ++i) {
    const size_t index = (model.default_synthesis + i) % model.syntheses.size();
    const Synthesis& synthesis = model.syntheses[index];
    if (!pack.has(model.graphs[synthesis.graph].name)) continue;
    if (wanted.empty() || wanted == synthesis.name) return index;
    names += (names.empty() ? "" : ", ") + synthesis.name;
  }
  require(!names.empty(), "the model is not valid: it has no decoder");
  throw Error(NIC_BAD_ARGUMENT, "the model has no decoder of that name; it has: " + names);
}

nic_status load(nic_decoder* decoder, const uint8_t* data, size_t size, const char* name,
                bool encoder_too, nic_model** place) {
  return guarded(decoder, [&] {
    expect(place, "the model's place is NULL");
    *place = nullptr;
    Pack pack(given(data, size));
    auto loaded = std::make_unique<nic_model>(pack);
    const Model& model = loaded->model;
    const auto take = [&](size_t graph) {
      Data program;
      blaming("the model", [&] { program = pack.read(model.graphs[graph].name); });
      loaded->programs.load(graph, view(program));
    };
    loaded->synthesis = choose(model, pack, name ? name : "");
    if ((loaded->encodes = encoder_too) && !(model.analysis && pack.has("analysis")))
      throw Error(NIC_UNSUPPORTED, "this pack only decodes; pack its bundle again");
    for (size_t graph = 0; graph <= model.last; ++graph) take(graph);
    take(model.syntheses[loaded->synthesis].graph);
    if (encoder_too) {
      if (model.analysis->screen != Screen::kNone && loaded->synthesis != model.default_synthesis)
        take(model.syntheses[model.default_synthesis].graph);
      for (size_t graph = model.analysis->graph; graph < model.graphs.size(); ++graph) take(graph);
    }
    *place = loaded.release();
  });
}

}  // namespace

nic_status nic_model_load(nic_decoder* decoder, const uint8_t* data, size_t size, const char* name,
                          nic_model** model) {
  return load(decoder, data, size, name, false, model);
}

nic_status nic_model_load_with_encoder(nic_decoder* decoder, const uint8_t* data, size_t size,
                                       const char* name, nic_model** model) {
  return load(decoder, data, size, name, true, model);
}

void nic_model_free(nic_model* model) { delete model; }
