// The C interface: encoding.
#include "api/border.hpp"
#include "api/libraries.hpp"
#include "codec/request.hpp"

using namespace nic;

namespace {

Picture source_of(const nic_image* image, uint64_t max_pixels) {
  expect(image && image->pixels, "the picture is NULL");
  expect(image->channels >= 1 && image->channels <= 4, "a picture has 1 to 4 channels");
  check_size(image->width, image->height, true, max_pixels, NIC_BAD_ARGUMENT);
  expect_room(uint64_t{image->width} * image->channels, image->height, image->size, image->stride);
  const auto channels = static_cast<int>(image->channels);
  Picture source;
  source.width = static_cast<int>(image->width);
  source.height = static_cast<int>(image->height);
  source.colours = channels < 3 ? 1 : 3;
  source.colour = {image->pixels, image->height > 1 ? static_cast<ptrdiff_t>(image->stride) : 0,
                   channels};
  if (channels % 2 == 0)
    source.alpha = {image->pixels + channels - 1, source.colour.down, channels};
  return source;
}

}  // namespace

void nic_default_settings(nic_settings* settings) {
  if (settings) *settings = {NIC_DEFAULT_QUALITY, 0, NIC_LOSSLESS_IF_SMALLER, nullptr, 0};
}

nic_status nic_encode(nic_decoder* decoder, const nic_model* model, const nic_image* image,
                      const nic_settings* asked, const uint8_t** file, size_t* size) {
  return guarded(decoder, [&] {
    expect(file && size, "the file's place is NULL");
    *file = nullptr;
    *size = 0;
    nic_settings settings;
    asked ? void(settings = *asked) : nic_default_settings(&settings);
    expect(settings.quality >= 0 && settings.quality <= 100, "the quality must be from 0 to 100");
    expect(static_cast<unsigned>(settings.exactness) <= NIC_LOSSY, "there is no such exactness");
    expect(settings.blocks || settings.block_count == 0, "the metadata is NULL");
    expect(settings.exactness == NIC_LOSSLESS || !model || model->encodes,
           "the model was loaded without its encoder; use nic_model_load_with_encoder");
    const Picture source = source_of(image, decoder->max_pixels);

    std::map<uint32_t, Data> packed;
    Metadata metadata;
    for (size_t i = 0; i < settings.block_count; ++i) {
      const nic_block& block = settings.blocks[i];
      const auto kind = static_cast<uint32_t>(block.kind);
      expect(kind >= NIC_ICC && kind <= NIC_TEXT && !packed.count(kind),
             "a kind of metadata is unknown, or is given twice");
      if (block.length > kMaxMetadata)
        throw Error(NIC_TOO_LARGE, "its metadata is over the limit of 16 MiB");
      if (block.length != 0)
        metadata[kind] = view(packed[kind] = deflate(given(block.content, block.length)));
    }
    std::optional<Cpu> cpu;
    if (model) cpu.emplace(decoder->context, model->programs);
    const auto quality = static_cast<int>(std::lrint(100.0 * settings.quality));
    decoder->result =
        encode(decoder->context, model ? &model->model : nullptr, cpu ? &*cpu : nullptr,
               {source, metadata, encode_webp},
               {quality, settings.max_bytes, settings.exactness, decoder->max_pixels});
    *file = decoder->result.data();
    *size = decoder->result.size();
  });
}
