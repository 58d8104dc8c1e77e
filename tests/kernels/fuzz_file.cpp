// A libFuzzer target: the file reader, and behind it the whole decoder. NIC_FUZZ_WITH is a pack.
#include "through_api.hpp"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  static const DecoderOwner decoder(nic_decoder_new(1, 1 << 15), nic_decoder_free);
  static const ModelOwner model = load(decoder.get(), read_all(std::getenv("NIC_FUZZ_WITH")));
  if (!model) std::abort();
  Data file(data, data + size);
  const bool prefix = size % 3 == 0;
  if (size > 4 && !prefix) seal(file.data(), size - 4);
  for (const nic_metadata kind : {NIC_ICC, NIC_EXIF, NIC_XMP, NIC_RESOLUTION, NIC_TEXT}) {
    const uint8_t* content;
    size_t length;
    nic_read_metadata(decoder.get(), file.data(), size, kind, &content, &length);
  }
  decode(decoder.get(), model.get(), file, prefix);
  nic_frames frames;
  if (nic_read_frames(decoder.get(), file.data(), size, &frames) != NIC_OK) return 0;
  const nic_frame last = frames.frames[frames.count - 1];
  const auto few = static_cast<uint32_t>(size);
  const nic_view view{1u << few % 5, few % 7, few % 2, 2, 1, few % 4 != 0, prefix};
  uint8_t pixels[2 * 4 * sizeof(float)];
  const nic_picture picture{pixels, sizeof pixels, sizeof pixels, 4};
  nic_decode_view(decoder.get(), model.get(), last.data, last.size, &view, &picture);
  return 0;
}
