/* libnic: encode and decode .nic pictures.
 *
 * No function throws, aborts or keeps global state. A model may be shared among threads. A decoder,
 * which encodes too, serves one thread at a time, and keeps its memory warm for the next picture.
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
  NIC_OUT_OF_MEMORY,
  NIC_TOO_FEW_BYTES /* No file of the picture fits `max_bytes`. */
} nic_status;

/* What the caller can do about an error, beyond what its status says. */
typedef enum {
  NIC_NO_REMEDY,
  NIC_RAISE_THE_LIMIT,   /* On pixels. */
  NIC_DECODE_THE_PREFIX, /* Some of the picture has arrived. */
  NIC_CHECK_THE_DEVICE,  /* The file may be sound, and the arithmetic wrong. */
  NIC_USE_THE_CPU,       /* These two are about TensorRT engines with FP16 priors. */
  NIC_USE_ITS_ENGINES
} nic_remedy;

/* The resolution is two little-endian floats, in dots per inch. The text is UTF-8: a key, a zero
 * byte, its value and a zero byte, for each entry. */
typedef enum {
  NIC_ICC = 1,
  NIC_EXIF,
  NIC_XMP,
  NIC_RESOLUTION,
  NIC_TEXT,
  NIC_IPTC = 7,     /* These two can only be read. */
  NIC_DEEP_ICC = 10 /* The profile of a deep view, if it is not NIC_ICC. */
} nic_metadata;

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

typedef enum { NIC_UINT8, NIC_UINT16, NIC_FLOAT32 } nic_samples;

typedef struct {
  const uint8_t* data; /* A whole file of this frame alone, within the bytes that it came from. */
  size_t size;
  uint32_t milliseconds;        /* How long an animation shows it. */
  nic_samples samples;          /* What a deep view of it gives. */
  uint32_t primaries, transfer; /* Of that view, as in ITU-T H.273: PQ is 16. Or 0 for a profile. */
} nic_frame;

typedef struct {
  const nic_frame* frames;
  size_t count;
  int animated;   /* Otherwise they are pages, or there is only one. */
  uint32_t plays; /* How often an animation runs, or 0 for ever. */
} nic_frames;

/* With all zeros, it is the whole picture in 8 bits. */
typedef struct {
  uint32_t scale; /* 2, 4, 8 or 16 gives a picture so many times smaller, rounded up. */
  uint32_t left, top, width, height; /* A region of that picture. With no size, it is all. */
  int deep;                          /* The frame's own `samples`, in the processor's byte order. */
  int prefix;                        /* As `nic_decode_prefix`. */
} nic_view;

/* A picture to encode, with 8 bits for each sample. Its channels are as a header's. */
typedef struct {
  const uint8_t* pixels;
  size_t size, stride;
  uint32_t width, height, channels;
} nic_image;

typedef enum { NIC_LOSSLESS_IF_SMALLER, NIC_LOSSLESS, NIC_LOSSY } nic_exactness;

typedef struct {
  nic_metadata kind;
  const uint8_t* content;
  size_t length;
} nic_block;

#define NIC_DEFAULT_QUALITY 70

typedef struct {
  float quality;    /* From 0 to 100. A model that has one rate ignores it. */
  size_t max_bytes; /* Unless it is 0, the quality is the highest whose file fits. */
  nic_exactness exactness;
  const nic_block*
      blocks; /* Metadata to store. Give the ICC profile, unless the pixels are sRGB. */
  size_t block_count;
} nic_settings;

typedef struct nic_decoder nic_decoder;
typedef struct nic_model nic_model;

/* With 0 threads, it takes every core that it may use, up to eight. With a limit of 0, it is 2^28
 * pixels. NULL means that memory ran out. */
NIC_API nic_decoder* nic_decoder_new(uint32_t threads, uint64_t max_pixels);
NIC_API void nic_decoder_free(nic_decoder* decoder);

/* A packed model: a .nicm file. The bytes are not needed afterwards. `name` chooses one of its
 * syntheses, such as "fast" or "best", and NULL its default. */
NIC_API nic_status nic_model_load(nic_decoder* decoder, const uint8_t* data, size_t size,
                                  const char* name, nic_model** model);
/* The same, for a model that is to encode too. That takes about twice the time and memory. */
NIC_API nic_status nic_model_load_with_encoder(nic_decoder* decoder, const uint8_t* data,
                                               size_t size, const char* name, nic_model** model);
NIC_API void nic_model_free(nic_model* model);

/* The start of a file is enough, for this and for the metadata. */
NIC_API nic_status nic_read_header(nic_decoder* decoder, const uint8_t* data, size_t size,
                                   nic_header* header);

/* `*length` is 0 if the file has none. The content lasts until the decoder's next call. */
NIC_API nic_status nic_read_metadata(nic_decoder* decoder, const uint8_t* data, size_t size,
                                     nic_metadata kind, const uint8_t** content, size_t* length);

/* Every other function takes a file's first frame. The list lasts until the decoder's next call of
 * this one. Of a file that is cut short, it has the frames that have arrived. */
NIC_API nic_status nic_read_frames(nic_decoder* decoder, const uint8_t* data, size_t size,
                                   nic_frames* frames);

/* It gives 8 bits, in which HDR has its highlights compressed. `model` may be NULL for a lossless
 * file. After an error, the pixels mean nothing. */
NIC_API nic_status nic_decode(nic_decoder* decoder, const nic_model* model, const uint8_t* data,
                              size_t size, const nic_picture* picture);

/* The picture that the start of a file gives. It is NIC_CUT_SHORT while that is none at all. */
NIC_API nic_status nic_decode_prefix(nic_decoder* decoder, const nic_model* model,
                                     const uint8_t* data, size_t size, const nic_picture* picture);

/* A thumbnail, a region, or more than 8 bits. The picture has the view's size. */
NIC_API nic_status nic_decode_view(nic_decoder* decoder, const nic_model* model,
                                   const uint8_t* data, size_t size, const nic_view* view,
                                   const nic_picture* picture);

/* NULL settings are the defaults, and NIC_LOSSLESS needs no model. Alpha always comes back exactly,
 * but only NIC_LOSSLESS keeps the colour under pixels that are fully transparent. The file lasts
 * until the decoder's next call that gives metadata or a file. */
NIC_API void nic_default_settings(nic_settings* settings);
NIC_API nic_status nic_encode(nic_decoder* decoder, const nic_model* model, const nic_image* image,
                              const nic_settings* settings, const uint8_t** file, size_t* size);

/* A status in words, and one line on what caused this decoder's last error. */
NIC_API const char* nic_status_text(nic_status status);
NIC_API const char* nic_last_error(const nic_decoder* decoder);
NIC_API nic_remedy nic_last_remedy(const nic_decoder* decoder);

#ifdef __cplusplus
}
#endif

#endif
