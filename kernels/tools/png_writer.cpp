#include <png.h>
#include <zlib.h>

#include <cmath>
#include <cstring>
#include <new>

#include "tools/png.hpp"

namespace {

using namespace std::string_literals;
using Chunks = std::vector<std::pair<std::string, std::string>>;

// A PNG's keys are Latin-1. Empty if this one cannot be.
std::string as_key(const std::string& utf8) {
  std::string key;
  for (size_t i = 0; i < utf8.size(); ++i) {
    const auto byte = static_cast<uint8_t>(utf8[i]);
    if (byte > 0xC3) return "";
    key += byte < 0x80 ? utf8[i] : static_cast<char>(byte << 6 | (utf8[++i] & 0x3F));
  }
  return key.size() < 80 ? key : "";
}

std::string deflated(const std::string& content) {
  uLong size = compressBound(static_cast<uLong>(content.size()));
  std::string packed(size, 0);
  if (compress(reinterpret_cast<Bytef*>(packed.data()), &size,
               reinterpret_cast<const Bytef*>(content.data()),
               static_cast<uLong>(content.size())) != Z_OK) {
    throw std::bad_alloc();
  }
  return packed.substr(0, size);
}

// As chunks of our own, since libpng's setters drop a profile or an EXIF block that they dislike.
void add_metadata(Chunks& chunks, nic_metadata kind, const std::string& content) {
  const auto add_text = [&](const std::string& key, const std::string& text) {
    if (!key.empty()) chunks.emplace_back("iTXt", key + "\0\0\0\0\0"s + text);
  };
  if (kind == NIC_ICC) chunks.emplace_back("iCCP", "ICC\0\0"s + deflated(content));
  if (kind == NIC_EXIF)
    chunks.emplace_back("eXIf", content.substr(content.rfind("Exif\0\0"s, 0) == 0 ? 6 : 0));
  if (kind == NIC_XMP) add_text("XML:com.adobe.xmp", content);
  if (float dpi[2]; kind == NIC_RESOLUTION && content.size() == sizeof dpi) {
    std::memcpy(dpi, content.data(), sizeof dpi);
    png_byte per_metre[9] = {0, 0, 0, 0, 0, 0, 0, 0, PNG_RESOLUTION_METER};
    for (const int i : {0, 1}) {
      if (dpi[i] > 0 && dpi[i] < 5e7f)
        png_save_uint_32(per_metre + 4 * i,
                         static_cast<png_uint_32>(std::llround(dpi[i] / 0.0254)));
    }
    chunks.emplace_back("pHYs", std::string(std::begin(per_metre), std::end(per_metre)));
  }
  for (size_t at = 0; kind == NIC_TEXT && at < content.size();) {
    const std::string key = content.c_str() + at;
    if ((at += key.size() + 1) >= content.size()) break;
    const std::string text = content.c_str() + at;
    add_text(as_key(key), text);
    at += text.size() + 1;
  }
}

}  // namespace

bool write_png(std::FILE* file, const nic_header& header, const uint8_t* pixels,
               const std::map<nic_metadata, std::string>& metadata) {
  Chunks chunks;
  for (const auto& [kind, content] : metadata) add_metadata(chunks, kind, content);
  // With a file that is never short, libpng fails only when memory runs out.
  const auto fail = [](png_structp, png_const_charp) { throw std::bad_alloc(); };
  struct Writer {
    png_structp png;
    png_infop info = png_create_info_struct(png);
    ~Writer() { png_destroy_write_struct(&png, &info); }
  } writer{png_create_write_struct(PNG_LIBPNG_VER_STRING, nullptr, fail, nullptr)};
  const auto [png, info] = std::pair(writer.png, writer.info);
  if (!info) throw std::bad_alloc();
  const auto put = [](png_structp self, png_bytep data, size_t size) {
    std::fwrite(data, 1, size, static_cast<std::FILE*>(png_get_io_ptr(self)));
  };
  png_set_write_fn(png, file, put, [](png_structp) {});
  png_set_user_limits(png, PNG_UINT_31_MAX, PNG_UINT_31_MAX);
  const int type = (header.channels > 2 ? PNG_COLOR_MASK_COLOR : 0) |
                   (header.channels % 2 ? 0 : PNG_COLOR_MASK_ALPHA);
  png_set_IHDR(png, info, header.width, header.height, 8, type, PNG_INTERLACE_NONE,
               PNG_COMPRESSION_TYPE_DEFAULT, PNG_FILTER_TYPE_DEFAULT);
  // On a photo, this is about as small as the usual search, in a fifth of the time.
  png_set_filter(png, PNG_FILTER_TYPE_DEFAULT, PNG_FILTER_AVG);
  png_set_compression_strategy(png, Z_RLE);
  png_write_info(png, info);
  for (const auto& [name, content] : chunks) {
    png_write_chunk(png, reinterpret_cast<png_const_bytep>(name.data()),
                    reinterpret_cast<png_const_bytep>(content.data()), content.size());
  }
  for (size_t row = 0; row < header.height; ++row)
    png_write_row(png, pixels + row * header.width * header.channels);
  png_write_end(png, nullptr);
  return std::fflush(file) == 0 && !std::ferror(file);
}
