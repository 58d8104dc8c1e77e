// The C interface: decoders, and decoding.
#include "nic.h"

#include <thread>

#include "api/border.hpp"
#include "api/libraries.hpp"
#include "codec/decoding.hpp"
#include "codec/lossless.hpp"

using namespace nic;

namespace {

File picture_in(const nic_decoder* decoder, const uint8_t* data, size_t size, bool partial) {
  File file(given(data, size), decoder->max_pixels, partial);
  if (file.bands == 0) return file;
  throw Error(NIC_UNSUPPORTED, "the file holds an array of " + std::to_string(file.bands) +
                                   " bands, which only Python and nicrun can decode");
}

Canvas canvas_for(const File& file, const nic_picture* picture) {
  expect(picture && picture->pixels, "the picture is NULL");
  const auto channels = static_cast<int>(picture->channels);
  expect(channels == file.channels() || channels == 4,
         "the picture must have the file's channels, or 4");
  expect_room(uint64_t{file.width} * picture->channels, file.height, picture->size,
              picture->stride);
  return {picture->pixels,
          picture->stride,
          static_cast<int>(file.width),
          static_cast<int>(file.height),
          channels,
          file.gray || file.neutral};
}

nic_status decode(nic_decoder* decoder, const nic_model* model, const uint8_t* data, size_t size,
                  const nic_picture* picture, bool partial) {
  return guarded(decoder, [&] {
    const File file = picture_in(decoder, data, size, partial);
    const Canvas canvas = canvas_for(file, picture);
    if (!file.lossless) {
      if (!model) throw Error(NIC_WRONG_MODEL, "the file needs model " + file.model_id);
      Cpu cpu(decoder->context, model->programs);
      const Synthesis& synthesis = model->model.syntheses[model->synthesis];
      Decoding{decoder->context, model->model, synthesis, file, cpu, cpu, canvas}.run();
    }
    decode_lossless(file, decode_webp, canvas);
  });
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

nic_status nic_read_header(nic_decoder* decoder, const uint8_t* data, size_t size,
                           nic_header* header) {
  return guarded(decoder, [&] {
    expect(header, "the header is NULL");
    const File file = picture_in(decoder, data, size, true);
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
    const bool sound = inflate(packed->second, kMaxMetadata, decoder->result);
    if (decoder->result.size() > kMaxMetadata)
      throw Error(NIC_TOO_LARGE, "its metadata is over the limit of 16 MiB");
    if (!sound || decoder->result.empty())
      throw Error(NIC_DAMAGED, "its metadata cannot be unpacked");
    *content = decoder->result.data();
    *length = decoder->result.size();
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
    case NIC_TOO_FEW_BYTES: return "no file of the picture is that small";
  }
  return "unknown status";
}

const char* nic_last_error(const nic_decoder* decoder) { return decoder ? decoder->error : ""; }

nic_remedy nic_last_remedy(const nic_decoder* decoder) {
  return decoder ? decoder->remedy : NIC_NO_REMEDY;
}
