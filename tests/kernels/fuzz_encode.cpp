// A libFuzzer target: the encoder, on any picture and settings. What it writes must decode, with
// the same alpha, and a lossless file with the same pixels. NIC_FUZZ_WITH is a pack.
#include <fuzzer/FuzzedDataProvider.h>

#include "through_api.hpp"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  static const DecoderOwner decoder(nic_decoder_new(1, 1 << 12), nic_decoder_free);
  static const ModelOwner model = load(decoder.get(), read_all(std::getenv("NIC_FUZZ_WITH")), true);
  if (!model) std::abort();
  FuzzedDataProvider input(data, size);
  const auto some = [&](uint32_t most) { return input.ConsumeIntegralInRange(0u, most); };
  nic_image image{nullptr, 0, 0, some(70), some(70), some(5)};
  image.stride = image.width * image.channels + some(3) - 1;
  const Data note = input.ConsumeBytes<uint8_t>(some(9));
  const nic_block block{static_cast<nic_metadata>(some(6)), note.data(), note.size()};
  const nic_settings settings{static_cast<float>(some(1020)) / 10 - 1,
                              input.ConsumeBool() ? some(3000) : 0,
                              static_cast<nic_exactness>(some(3)), &block, some(1)};
  const Data pattern = input.ConsumeRemainingBytes<uint8_t>();
  Data pixels(std::min<size_t>(image.stride, 999) * image.height);
  for (size_t i = 0; i < pixels.size() && !pattern.empty(); ++i)
    pixels[i] = pattern[i % pattern.size()];
  image.pixels = pixels.data();
  image.size = pixels.size();

  const Data file = encode(decoder.get(), model.get(), image, &settings);
  if (file.empty()) return 0;
  const Data back = decode(decoder.get(), model.get(), file, false);
  if (back.empty() || (settings.max_bytes != 0 && file.size() > settings.max_bytes)) std::abort();
  const size_t row = image.width * image.channels;
  for (size_t i = 0; i < back.size(); ++i) {
    const bool is_alpha = image.channels % 2 == 0 && (i + 1) % image.channels == 0;
    if ((is_alpha || settings.exactness == NIC_LOSSLESS) &&
        back[i] != pixels[i / row * image.stride + i % row])
      std::abort();
  }
  return 0;
}
