// A libFuzzer target: the model reader, and a decode and an encode with what it accepts. A pack is
// too large to be the input, so the input is a list of changes to NIC_FUZZ_WITH. NIC_FUZZ_FILE is a
// file of it.
#include <fuzzer/FuzzedDataProvider.h>

#include "through_api.hpp"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  static const DecoderOwner decoder(nic_decoder_new(1, 0), nic_decoder_free);
  static const Data original = read_all(std::getenv("NIC_FUZZ_WITH"));
  static const Data file = read_all(std::getenv("NIC_FUZZ_FILE"));
  load(decoder.get(), Data(data, data + size));

  Data pack = original;
  std::vector<std::pair<uint8_t*, uint32_t>> parts;
  for (size_t at = 8; at < pack.size(); at += parts.back().second + 8) {
    uint32_t length;
    std::memcpy(&length, &pack[at], sizeof length);
    parts.emplace_back(&pack[at + 4], length);
  }
  FuzzedDataProvider input(data, size);
  for (int left = input.ConsumeIntegralInRange(1, 3); left > 0; --left) {
    // Mostly the first part, which describes the chain, and mostly near a part's start.
    const size_t index = input.ConsumeIntegralInRange<size_t>(0, 2 * parts.size());
    const auto [start, length] = parts[index < parts.size() ? index : 0];
    const uint32_t reach = std::min(length / 4, input.ConsumeBool() ? 400u : ~0u);
    const uint32_t word = input.ConsumeIntegralInRange(0u, reach - 1);
    const int32_t value = input.ConsumeIntegral<int32_t>() >> input.ConsumeIntegralInRange(0, 31);
    std::memcpy(start + 4 * word, &value, sizeof value);
    seal(start, length);
  }
  if (const ModelOwner model = load(decoder.get(), pack, input.ConsumeBool())) {
    decode(decoder.get(), model.get(), file, true);
    encode(decoder.get(), model.get(), {original.data(), 900, 30, 10, 30, 3}, nullptr);
  }
  return 0;
}
