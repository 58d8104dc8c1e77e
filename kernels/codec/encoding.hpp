// From a picture to a lossy file, tile by tile.
#pragma once

#include "codec/lossless_writer.hpp"
#include "codec/tiling.hpp"
#include "codec/writing.hpp"

namespace nic {

// Some other way to a tile's symbols than rounding: for refining them, and for checking a device.
struct Steering {
  Hook hook;
  bool analyses = true;                 // Otherwise the hook gets no targets.
  const rows::Array* latent = nullptr;  // On the host. It gets the tile's.
};

// One picture, ready to be coded at any quality. The pixels and the metadata must outlast it.
class Encoding {
 public:
  // `engine_id` is that of the priors, if they are FP16.
  Encoding(const Model& model, const LosslessWriter& picture, const std::string& engine_id);
  // The same picture, with only what these screen layers leave to the network.
  Encoding under(std::vector<Data> layers) const { return {*this, std::move(layers)}; }

  Data at(Context& context, Device& device, int quality) const;
  Data tile(Context& context, Device& device, int quality, size_t index,
            const Steering& steering = {}) const;
  Data file(int quality, std::vector<Data> tiles) const;
  // For layers that cover all of it.
  Data bare_file(int quality, const std::vector<Data>& layers) const;
  // A box's pixels as RGB, with the picture's last row and column repeated.
  void fill(const Box& box, const Canvas& canvas) const;

  // With hidden colour filled in.
  const Picture& source() const { return source_; }
  Picture source(size_t index) const { return source_.part(header_.tile(index)); }
  const Header& header() const { return header_; }
  const Tiling& tiling() const { return tiling_; }

 private:
  Encoding(const Encoding& plain, std::vector<Data> layers);
  Header header_at(int quality) const;
  void fill_bands(const Box& box, const rows::Array& image) const;
  void analyse(Device& device, Space& space, const Box& box, float lambda) const;

  const Model& model_;
  Data filled_;
  const Data preview_ = {};
  Picture source_;
  Header header_;
  const Tiling tiling_;
  std::vector<Data> layers_, alphas_;
};

}  // namespace nic
