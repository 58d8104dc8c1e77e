// A tile's reader, as the party that supplies a walk's symbols.
#pragma once

#include "codec/chain.hpp"
#include "codec/decoding.hpp"
#include "coder/tile.hpp"

namespace nic {

class Reading : public Party {
 public:
  Reading(const Decoding& decoding, size_t index, float lambda)
      : context_(decoding.context),
        model_(decoding.model),
        lambda_(lambda),
        epsilons_(decoding.file.epsilons(model_.stages.size())),
        reader_(open(decoding.file, index)) {}

  bool wants_targets() const override { return false; }
  bool is_coded() const override { return reader_.is_coded(); }
  void exchange(const Run& run) override {
    const Stage& stage = model_.stages[run.stage];
    context_.timed(kEntropyStep, [&] {
      const size_t count = run.shape.values();
      if (stage.bins) return reader_.get_scaled(*stage.bins, run.guide, run.symbols, count);
      reader_.get_channels(model_.first_table(stage, lambda_),
                           static_cast<size_t>(run.shape.channels), run.symbols, count);
    });
  }
  bool exchange_narrow(Space& space, size_t index) override {
    const Stage& stage = model_.stages[index];
    const auto read = [&](const uint8_t* codes, uint8_t* bytes, int32_t* whole, size_t n) {
      bool escaped = false;
      context_.timed(kEntropyStep,
                     [&] { escaped = reader_.get_narrow(*stage.bins, codes, bytes, whole, n); });
      return escaped;
    };
    return stage.bins && space.read_narrow(stage, epsilons_[index], read);
  }
  bool accept() override { return reader_.accept(); }
  uint64_t stages_read() const { return static_cast<uint64_t>(reader_.stages_read()); }

 private:
  TileReader open(const File& file, size_t index) const {
    const bool cut = file.last_tile_is_cut && index + 1 >= file.tiles.size();
    return {*model_.tables,
            index < file.tiles.size() ? file.tiles[index] : Bytes{},
            {file.version, epsilons_, file.seed, cut, context_.coder_bits}};
  }

  Context& context_;
  const Model& model_;
  float lambda_;
  std::vector<double> epsilons_;
  TileReader reader_;
};

}  // namespace nic
