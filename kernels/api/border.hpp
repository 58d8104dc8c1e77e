// What the C interface's functions share. Every exception ends here.
#pragma once

#include <cstdio>

#include "devices/cpu.hpp"

struct nic_model {
  nic_model(nic::Pack& pack) : model(pack), programs(model) {}

  const nic::Model model;
  nic::Programs programs;
  size_t synthesis = 0;
  bool encodes = false;
};

struct nic_decoder {
  nic_decoder(int threads, uint64_t limit)
      : pool(threads), context(pool, nic::rows::instruction_set(), 512), max_pixels(limit) {}

  nic::rows::Pool pool;
  nic::Context context;
  uint64_t max_pixels;
  nic::Data result;  // Metadata or a file, which the caller has until its next call.
  std::vector<nic_frame> frames;
  char error[256] = "";
  nic_remedy remedy = NIC_NO_REMEDY;
};

namespace nic {

template <typename Work>
nic_status guarded(nic_decoder* decoder, Work work) noexcept {
  if (!decoder) return NIC_BAD_ARGUMENT;
  const auto end = [&](nic_status status, const char* cause, nic_remedy remedy = NIC_NO_REMEDY) {
    std::snprintf(decoder->error, sizeof decoder->error, "%s", cause);
    decoder->remedy = remedy;
    decoder->context.trim();
    return status;
  };
  try {
    work();
    return end(NIC_OK, "");
  } catch (const Error& error) {
    return end(error.status, error.what(), error.remedy);
  } catch (const std::bad_alloc&) {
    return end(NIC_OUT_OF_MEMORY, nic_status_text(NIC_OUT_OF_MEMORY));
  } catch (const std::exception& error) {
    return end(NIC_BAD_MODEL, error.what());
  }
}

inline void expect(bool condition, const char* otherwise) {
  if (!condition) throw Error(NIC_BAD_ARGUMENT, otherwise);
}

inline Bytes given(const uint8_t* data, size_t size) {
  expect(data || size == 0, "the data is NULL");
  return {data, size};
}

inline void expect_room(uint64_t row, uint32_t rows, size_t size, size_t stride) {
  expect(stride >= row && size >= row && (size - row) / stride >= rows - 1,
         "the picture's buffer or its stride is too small");
}

}  // namespace nic
