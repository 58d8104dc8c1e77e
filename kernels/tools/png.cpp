#include "tools/png.hpp"

#define ZLIB_CONST
#include <zlib.h>

#include <cmath>
#include <cstring>
#include <new>
#include <vector>

namespace {

using namespace std::string_literals;

std::string big_endian(uint64_t word) {
  return {static_cast<char>(word >> 24), static_cast<char>(word >> 16),
          static_cast<char>(word >> 8), static_cast<char>(word)};
}

const Bytef* bytes(const std::string& text) { return reinterpret_cast<const Bytef*>(text.data()); }

void write_chunk(std::FILE* file, const char* name, const std::string& content) {
  const std::string body = name + content;
  const uLong crc = crc32(0, bytes(body), static_cast<uInt>(body.size()));
  const std::string chunk = big_endian(content.size()) + body + big_endian(crc);
  std::fwrite(chunk.data(), 1, chunk.size(), file);
}

std::string deflated(const std::string& content) {
  uLong size = compressBound(static_cast<uLong>(content.size()));
  std::string packed(size, 0);
  if (compress(reinterpret_cast<Bytef*>(packed.data()), &size, bytes(content),
               static_cast<uLong>(content.size())) != Z_OK) {
    throw std::bad_alloc();
  }
  return packed.substr(0, size);
}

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

void write_text(std::FILE* file, const std::string& key, const std::string& text) {
  if (!key.empty()) write_chunk(file, "iTXt", key + "\0\0\0\0\0"s + text);
}

void write_metadata(std::FILE* file, nic_metadata kind, const std::string& content) {
  if (kind == NIC_ICC) write_chunk(file, "iCCP", "ICC\0\0"s + deflated(content));
  if (kind == NIC_EXIF)
    write_chunk(file, "eXIf", content.substr(content.rfind("Exif\0\0"s, 0) == 0 ? 6 : 0));
  if (kind == NIC_XMP) write_text(file, "XML:com.adobe.xmp", content);
  if (float dpi[2]; kind == NIC_RESOLUTION && content.size() == sizeof dpi) {
    std::memcpy(dpi, content.data(), sizeof dpi);
    const auto per_metre = [](float dots) {
      return big_endian(dots > 0 && dots < 5e7f ? static_cast<uint64_t>(std::llround(dots / 0.0254))
                                                : 0);
    };
    write_chunk(file, "pHYs", per_metre(dpi[0]) + per_metre(dpi[1]) + "\1");
  }
  for (size_t at = 0; kind == NIC_TEXT && at < content.size();) {
    const std::string key = content.c_str() + at;
    if ((at += key.size() + 1) >= content.size()) break;
    const std::string text = content.c_str() + at;
    write_text(file, as_key(key), text);
    at += text.size() + 1;
  }
}

// Each byte less the mean of those to its left and above, and then runs and Huffman codes alone.
// On a photo that is about as small as zlib's usual search, in a fifth of the time.
void write_pixels(std::FILE* file, const nic_header& header, const uint8_t* pixels) {
  const size_t step = header.channels, size = header.width * step;
  std::vector<uint8_t> line(1 + size, 3), blank(size);
  std::string packed(1 << 16, 0);
  z_stream stream{};
  if (deflateInit2(&stream, 1, Z_DEFLATED, 15, 8, Z_RLE) != Z_OK) throw std::bad_alloc();
  size_t used = 0;
  for (uint32_t row = 0; row < header.height; ++row, pixels += size) {
    const uint8_t* above = row == 0 ? blank.data() : pixels - size;
    uint8_t* const to = line.data() + 1;
    for (size_t i = 0; i < step; ++i) to[i] = static_cast<uint8_t>(pixels[i] - above[i] / 2);
    for (size_t i = step; i < size; ++i)
      to[i] = static_cast<uint8_t>(pixels[i] - (pixels[i - step] + above[i]) / 2);
    stream.next_in = line.data();
    stream.avail_in = static_cast<uInt>(line.size());
    const bool last = row + 1 == header.height;
    for (int status = Z_OK; last ? status == Z_OK : stream.avail_in != 0;) {
      stream.next_out = reinterpret_cast<Bytef*>(packed.data() + used);
      stream.avail_out = static_cast<uInt>(packed.size() - used);
      status = deflate(&stream, last ? Z_FINISH : Z_NO_FLUSH);
      used = packed.size() - stream.avail_out;
      if (used == packed.size() || status == Z_STREAM_END) {
        write_chunk(file, "IDAT", packed.substr(0, used));
        used = 0;
      }
    }
  }
  deflateEnd(&stream);
}

}  // namespace

bool write_png(std::FILE* file, const nic_header& header, const uint8_t* pixels,
               const std::map<nic_metadata, std::string>& metadata) {
  std::fputs("\x89PNG\r\n\x1a\n", file);
  const char colour_type = "\0\4\2\6"[header.channels - 1];
  write_chunk(
      file, "IHDR",
      big_endian(header.width) + big_endian(header.height) + "\x08" + colour_type + "\0\0\0"s);
  for (const auto& [kind, content] : metadata) write_metadata(file, kind, content);
  write_pixels(file, header, pixels);
  write_chunk(file, "IEND", "");
  return std::fflush(file) == 0 && !std::ferror(file);
}
