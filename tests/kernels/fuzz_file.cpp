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
  return 0;
}
