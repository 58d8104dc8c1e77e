#include <webp/decode.h>
#include <webp/encode.h>

#include <memory>
#include <new>

#include "api/libraries.hpp"

bool nic::decode_webp(Bytes webp, int width, int height, uint8_t* rgba) {
  const size_t size = 4 * static_cast<size_t>(width) * static_cast<size_t>(height);
  return WebPDecodeRGBAInto(webp.data, webp.size, rgba, size, 4 * width) != nullptr;
}

nic::Data nic::encode_webp(const uint8_t* rgba, int width, int height, bool quick) {
  WebPConfig config;
  WebPPicture picture;
  if (!WebPConfigInit(&config) || !WebPPictureInit(&picture))
    throw Error(NIC_UNSUPPORTED, "libwebp is not of the version that this was built with");
  config.lossless = config.exact = picture.use_argb = 1;
  config.quality = quick ? 20 : 80;
  config.method = quick ? 0 : 4;
  WebPMemoryWriter file;
  WebPMemoryWriterInit(&file);
  const std::unique_ptr<WebPMemoryWriter, void (*)(WebPMemoryWriter*)> clearing(
      &file, WebPMemoryWriterClear);
  picture.width = width;
  picture.height = height;
  picture.writer = WebPMemoryWrite;
  picture.custom_ptr = &file;
  const bool done =
      WebPPictureImportRGBA(&picture, rgba, 4 * width) && WebPEncode(&config, &picture);
  WebPPictureFree(&picture);
  if (!done) throw std::bad_alloc();
  return {file.mem, file.mem + file.size};
}
