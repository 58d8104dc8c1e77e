// The C interface: decoders, and decoding.
#include "nic.h"

#include "api/border.hpp"
#include "api/libraries.hpp"
#include "base/cores.hpp"
#include "codec/viewing.hpp"

using namespace nic;

namespace {

Album pictures_in(const nic_decoder* decoder, const uint8_t* data, size_t size, bool partial) {
  Album album(given(data, size), decoder->max_pixels, partial);
  const int bands = album.frames[0].bands;
  if (bands == 0) return album;
  throw Error(NIC_UNSUPPORTED, "the file holds an array of " + std::to_string(bands) +
                                   " bands, which only Python and nicrun can decode");
}

View view_of(const Frame& frame, const nic_view* view) {
  expect(view, "the view is NULL");
  const auto number = [](uint32_t value) { return static_cast<int>(std::min(value, 1u << 30)); };
  return {frame,
          std::max(number(view->scale), 1),
          {number(view->top), number(view->left), number(view->height), number(view->width)},
          view->deep != 0};
}

Room room_for(const File& file, const View& view, const nic_picture* picture) {
  expect(picture && picture->pixels, "the picture is NULL");
  const auto channels = static_cast<int>(picture->channels);
  expect(channels == file.channels() || channels == 4,
         "the picture must have the file's channels, or 4");
  expect_room(static_cast<uint64_t>(view.region.columns * channels * view.sample_bytes),
              static_cast<uint32_t>(view.region.rows), picture->size, picture->stride);
  return {picture->pixels, picture->stride, channels};
}

}  // namespace

nic_decoder* nic_decoder_new(uint32_t threads, uint64_t max_pixels) {
  try {
    if (threads == 0) threads = static_cast<uint32_t>(std::min(usable_cores(), 8));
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
    const Album album = pictures_in(decoder, data, size, true);
    const File& file = album.frames[0];
    *header = {file.width, file.height, static_cast<uint32_t>(file.channels()), album.complete, ""};
    file.model_id.copy(header->model_id, 16);
  });
}

nic_status nic_read_metadata(nic_decoder* decoder, const uint8_t* data, size_t size,
                             nic_metadata kind, const uint8_t** content, size_t* length) {
  return guarded(decoder, [&] {
    expect(content && length, "the content's place is NULL");
    *content = nullptr;
    *length = 0;
    const File file = Album(given(data, size), decoder->max_pixels, true).frames[0];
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

nic_status nic_read_frames(nic_decoder* decoder, const uint8_t* data, size_t size,
                           nic_frames* frames) {
  return guarded(decoder, [&] {
    expect(frames, "the frames' place is NULL");
    const Album album = pictures_in(decoder, data, size, true);
    decoder->frames.clear();
    for (const Frame& frame : album.frames) {
      const auto samples = !frame.depth             ? NIC_UINT8
                           : frame.depth->is_uint16 ? NIC_UINT16
                                                    : NIC_FLOAT32;
      decoder->frames.push_back({frame.bytes.data, frame.bytes.size, frame.milliseconds, samples,
                                 frame.depth ? frame.depth->primaries : 0u,
                                 frame.depth ? frame.depth->transfer : 0u});
    }
    *frames = {decoder->frames.data(), decoder->frames.size(), album.plays.has_value(),
               album.plays.value_or(0)};
  });
}

nic_status nic_decode_view(nic_decoder* decoder, const nic_model* model, const uint8_t* data,
                           size_t size, const nic_view* asked, const nic_picture* picture) {
  return guarded(decoder, [&] {
    const Album album = pictures_in(decoder, data, size, asked && asked->prefix);
    const Frame& file = album.frames[0];
    const View view = view_of(file, asked);
    const Room room = room_for(file, view, picture);
    if (file.lossless) return void(show(file, view, room, nullptr, decode_webp));
    if (!model) throw Error(NIC_WRONG_MODEL, "the file needs model " + file.model_id);
    Cpu cpu(decoder->context, model->programs);
    const Synthesis& synthesis = model->model.syntheses[model->synthesis];
    const Decoding lossy{decoder->context, model->model, synthesis, file, cpu, cpu, {}};
    show(file, view, room, &lossy, decode_webp);
  });
}

nic_status nic_decode(nic_decoder* decoder, const nic_model* model, const uint8_t* data,
                      size_t size, const nic_picture* picture) {
  const nic_view all{};
  return nic_decode_view(decoder, model, data, size, &all, picture);
}

nic_status nic_decode_prefix(nic_decoder* decoder, const nic_model* model, const uint8_t* data,
                             size_t size, const nic_picture* picture) {
  nic_view all{};
  all.prefix = 1;
  return nic_decode_view(decoder, model, data, size, &all, picture);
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
