#define ZLIB_CONST
#include <zlib.h>

#include <memory>
#include <new>

#include "api/libraries.hpp"

bool nic::inflate(Bytes packed, size_t limit, std::vector<uint8_t>& content) {
  constexpr size_t piece = 1 << 16;
  z_stream stream{};
  if (inflateInit2(&stream, -15) != Z_OK) throw std::bad_alloc();
  const std::unique_ptr<z_stream, int (*)(z_stream*)> closing(&stream, inflateEnd);
  stream.next_in = packed.data;
  stream.avail_in = static_cast<uInt>(packed.size);
  int status = Z_OK;
  while (status == Z_OK && stream.total_out <= limit) {
    content.resize(stream.total_out + piece);
    stream.next_out = content.data() + stream.total_out;
    stream.avail_out = piece;
    status = ::inflate(&stream, Z_NO_FLUSH);
  }
  content.resize(stream.total_out);
  return status == Z_STREAM_END && stream.total_in == packed.size;
}

nic::Data nic::deflate(Bytes content) {
  z_stream stream{};
  if (deflateInit2(&stream, 9, Z_DEFLATED, -15, 8, Z_DEFAULT_STRATEGY) != Z_OK)
    throw std::bad_alloc();
  const std::unique_ptr<z_stream, int (*)(z_stream*)> closing(&stream, deflateEnd);
  Data packed(deflateBound(&stream, static_cast<uLong>(content.size)));
  stream.next_in = content.data;
  stream.avail_in = static_cast<uInt>(content.size);
  stream.next_out = packed.data();
  stream.avail_out = static_cast<uInt>(packed.size());
  ::deflate(&stream, Z_FINISH);  // It cannot fail with that much room.
  packed.resize(stream.total_out);
  return packed;
}
