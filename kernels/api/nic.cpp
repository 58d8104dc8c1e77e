// The C interface. Every exception ends here.
#include "nic.h"

#include <cstdio>
#include <thread>

#include "api/libraries.hpp"
#include "decoder/lossless.hpp"
#include "decoder/picture.hpp"

using namespace nic;

struct nic_model : Model {
  using Model::Model;
};

struct nic_decoder {
  nic_decoder(int threads, uint64_t limit)
      : pool(threads), context(pool, rows::instruction_set(), 512), max_pixels(limit) {}

  rows::Pool pool;
  Context context;
  uint64_t max_pixels;
  std::vector<uint8_t> metadata;
  char error[256] = "";
};

namespace {

template <typename Work>
nic_status guarded(nic_decoder* decoder, Work work) noexcept {
  if (!decoder) return NIC_BAD_ARGUMENT;
  const auto fail = [&](nic_status status, const char* cause) {
    std::snprintf(decoder->error, sizeof decoder->error, "%s", cause);
    return status;
  };
  try {
    work();
    return fail(NIC_OK, "");
  } catch (const Error& error) {
    return fail(error.status, error.what());
  } catch (const std::bad_alloc&) {
    return fail(NIC_OUT_OF_MEMORY, nic_status_text(NIC_OUT_OF_MEMORY));
  } catch (const std::exception& error) {
    return fail(NIC_BAD_MODEL, error.what());
  }
}

void expect(bool condition, const char* otherwise) {
  if (!condition) throw Error(NIC_BAD_ARGUMENT, otherwise);
}

Bytes given(const uint8_t* data, size_t size) {
  expect(data || size == 0, "the data is NULL");
  return {data, size};
}

Canvas canvas_for(const File& file, const nic_picture* picture) {
  expect(picture && picture->pixels, "the picture is NULL");
  const auto channels = static_cast<int>(picture->channels);
  expect(channels == file.channels() || channels == 4,
         "the picture must have the file's channels, or 4");
  const size_t row = size_t{file.width} * picture->channels;
  expect(picture->stride >= row && picture->size >= row &&
             (picture->size - row) / picture->stride >= file.height - 1,
         "the picture's buffer or its stride is too small");
  return {picture->pixels,
          picture->stride,
          static_cast<int>(file.width),
          static_cast<int>(file.height),
          channels,
          file.gray || file.neutral};
}

nic_status decode(nic_decoder* decoder, const nic_model* model, const uint8_t* data, size_t size,
                  const nic_picture* picture, bool partial) {
  const nic_status status = guarded(decoder, [&] {
    const File file(given(data, size), decoder->max_pixels, partial);
    const Canvas canvas = canvas_for(file, picture);
    if (!file.lossless) {
      if (!model) throw Error(NIC_WRONG_MODEL, "the file needs model " + file.model_id);
      decode_colours(decoder->context, *model, file, canvas);
    }
    decode_lossless(file, decode_webp, canvas);
  });
  if (decoder) decoder->context.trim();
  return status;
}

}  // namespace

nic_decoder* nic_decoder_new(uint32_t threads, uint64_t max_pixels) {
  if (threads == 0) threads = std::clamp(std::thread::hardware_concurrency(), 1u, 8u);
  try {
    return new nic_decoder(static_cast<int>(std::min(threads, 1024u)),
                           max_pixels != 0 ? max_pixels : kMaxPixels);
  } catch (const std::exception&) {
    return nullptr;
  }
}

void nic_decoder_free(nic_decoder* decoder) { delete decoder; }

nic_status nic_model_load(nic_decoder* decoder, const uint8_t* data, size_t size, const char* name,
                          nic_model** model) {
  return guarded(decoder, [&] {
    expect(model, "the model's place is NULL");
    *model = nullptr;
    *model = new nic_model(given(data, size), name ? name : "");
  });
}

void nic_model_free(nic_model* model) { delete model; }

nic_status nic_read_header(nic_decoder* decoder, const uint8_t* data, size_t size,
                           nic_header* header) {
  return guarded(decoder, [&] {
    expect(header, "the header is NULL");
    const File file(given(data, size), decoder->max_pixels, true);
    *header = {file.width, file.height, static_cast<uint32_t>(file.channels()), file.complete, ""};
    file.model_id.copy(header->model_id, 16);
  });
}

nic_status nic_read_metadata(nic_decoder* decoder, const uint8_t* data, size_t size,
                             nic_metadata kind, const uint8_t** content, size_t* length) {
  return guarded(decoder, [&] {
    expect(content && length, "the content's place is NULL");
    *content = nullptr;
    *length = 0;
    const File file(given(data, size), decoder->max_pixels, true);
    const auto packed = file.metadata.find(static_cast<uint32_t>(kind));
    if (packed == file.metadata.end()) return;
    const bool sound = inflate(packed->second, kMaxMetadata, decoder->metadata);
    if (decoder->metadata.size() > kMaxMetadata)
      throw Error(NIC_TOO_LARGE, "its metadata is over the limit of 16 MiB");
    if (!sound || decoder->metadata.empty())
      throw Error(NIC_DAMAGED, "its metadata cannot be unpacked");
    *content = decoder->metadata.data();
    *length = decoder->metadata.size();
  });
}

nic_status nic_decode(nic_decoder* decoder, const nic_model* model, const uint8_t* data,
                      size_t size, const nic_picture* picture) {
  return decode(decoder, model, data, size, picture, false);
}

nic_status nic_decode_prefix(nic_decoder* decoder, const nic_model* model, const uint8_t* data,
                             size_t size, const nic_picture* picture) {
  return decode(decoder, model, data, size, picture, true);
}

const char* nic_status_text(nic_status status) {
  switch (status) {
    case NIC_OK: return "no error";
    case NIC_NOT_NIC: return "this is not a nic file";
    case NIC_NEWER_FORMAT: return "the file is of a newer format";
    case NIC_CUT_SHORT: return "the file is cut short";
    case NIC_DAMAGED: return "the file is damaged";
    case NIC_TOO_LARGE: return "the file is past a limit";
    case NIC_WRONG_MODEL: return "the file needs another model";
    case NIC_BAD_MODEL: return "the model is not valid";
    case NIC_UNSUPPORTED: return "this decoder cannot decode the file";
    case NIC_BAD_ARGUMENT: return "an argument is wrong";
    case NIC_OUT_OF_MEMORY: return "out of memory";
  }
  return "unknown status";
}

const char* nic_last_error(const nic_decoder* decoder) { return decoder ? decoder->error : ""; }
