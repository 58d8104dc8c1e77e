/* libnic: decode .nic pictures.
 *
 * No function throws, aborts or keeps global state. A model may be shared among threads. A decoder
 * serves one thread at a time, and keeps its memory warm from one picture to the next.
 */
#ifndef NIC_H
#define NIC_H

#include <stddef.h>
#include <stdint.h>

#if defined(_WIN32) && defined(NIC_BUILDING_SHARED)
#define NIC_API __declspec(dllexport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define NIC_API __attribute__((visibility("default")))
#else
#define NIC_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
  NIC_OK,
  NIC_NOT_NIC, /* The bytes are of some other format. */
  NIC_NEWER_FORMAT,
  NIC_CUT_SHORT,
  NIC_DAMAGED,
  NIC_TOO_LARGE, /* Past the caller's limit on pixels, or one of the format's. */
  NIC_WRONG_MODEL,
  NIC_BAD_MODEL,
  NIC_UNSUPPORTED, /* By this build, or by any CPU. */
  NIC_BAD_ARGUMENT,
  NIC_OUT_OF_MEMORY
} nic_status;

/* The resolution is two little-endian floats, in dots per inch. The text is UTF-8: a key, a zero
 * byte, its value and a zero byte, for each entry. */
typedef enum { NIC_ICC = 1, NIC_EXIF, NIC_XMP, NIC_RESOLUTION, NIC_TEXT } nic_metadata;

typedef struct {
  uint32_t width, height;
  uint32_t channels; /* 1 is gray, 2 gray and alpha, 3 RGB, 4 RGBA. Alpha is not multiplied in. */
  int complete;      /* 0 if the file stops early. */
  char model_id[17]; /* 16 hex digits. Empty for a lossless file, which needs no model. */
} nic_header;

typedef struct {
  uint8_t* pixels;
  size_t size, stride; /* In bytes: of all the buffer, and from one row to the next. */
  uint32_t channels;   /* The header's, or 4 to have any picture as RGBA. */
} nic_picture;

typedef struct nic_decoder nic_decoder;
typedef struct nic_model nic_model;

/* With 0 threads, it takes every core, up to eight. With a limit of 0, it is 2^28 pixels. NULL
 * means that memory ran out. */
NIC_API nic_decoder* nic_decoder_new(uint32_t threads, uint64_t max_pixels);
NIC_API void nic_decoder_free(nic_decoder* decoder);

/* A packed model: a .nicm file. The bytes are not needed afterwards. `name` chooses one of its
 * syntheses, such as "fast" or "best", and NULL its default. */
NIC_API nic_status nic_model_load(nic_decoder* decoder, const uint8_t* data, size_t size,
                                  const char* name, nic_model** model);
NIC_API void nic_model_free(nic_model* model);

/* The start of a file is enough, for this and for the metadata. */
NIC_API nic_status nic_read_header(nic_decoder* decoder, const uint8_t* data, size_t size,
                                   nic_header* header);

/* `*length` is 0 if the file has none. The content lasts until the decoder's next call. */
NIC_API nic_status nic_read_metadata(nic_decoder* decoder, const uint8_t* data, size_t size,
                                     nic_metadata kind, const uint8_t** content, size_t* length);

/* `model` may be NULL for a lossless file. After an error, the pixels mean nothing. */
NIC_API nic_status nic_decode(nic_decoder* decoder, const nic_model* model, const uint8_t* data,
                              size_t size, const nic_picture* picture);

/* The picture that the start of a file gives. It is NIC_CUT_SHORT while that is none at all. */
NIC_API nic_status nic_decode_prefix(nic_decoder* decoder, const nic_model* model,
                                     const uint8_t* data, size_t size, const nic_picture* picture);

/* A status in words, and one line on what caused this decoder's last error. */
NIC_API const char* nic_status_text(nic_status status);
NIC_API const char* nic_last_error(const nic_decoder* decoder);

#ifdef __cplusplus
}
#endif

#endif
