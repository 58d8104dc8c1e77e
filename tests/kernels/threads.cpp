// For ThreadSanitizer: decoders with threads of their own decode and encode with one model.
// usage: threads PACK FILE...
#include <cstdio>
#include <future>

#include "through_api.hpp"

int main(int count, char** paths) {
  const DecoderOwner first(nic_decoder_new(1, 0), nic_decoder_free);
  const ModelOwner model = load(first.get(), read_all(paths[1]), true);
  const Data pixels(3 * 128 * 128, 99);
  const nic_image image{pixels.data(), pixels.size(), 3 * 128, 128, 128, 3};
  const Data encoded = encode(first.get(), model.get(), image, nullptr);
  for (int i = 2; i < count; ++i) {
    const Data file = read_all(paths[i]), expected = decode(first.get(), model.get(), file, false);
    const auto agrees = [&](uint32_t threads) {
      const DecoderOwner own(nic_decoder_new(threads, 0), nic_decoder_free);
      return decode(own.get(), model.get(), file, false) == expected &&
             (i > 2 || encode(own.get(), model.get(), image, nullptr) == encoded);
    };
    auto other = std::async(std::launch::async, agrees, 2);
    if (!expected.empty() && agrees(3) && other.get()) continue;
    std::printf("%s: the threads do not give one picture\n", paths[i]);
    return 1;
  }
  std::printf("threads: %d files agree\n", count - 2);
}
