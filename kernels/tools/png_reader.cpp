#include <png.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <stdexcept>
#include <string_view>

#include "tools/png.hpp"

namespace {

using namespace std::string_view_literals;

constexpr const char* kOnlyNicrun = "; use `nicrun encode`";

struct Reader {
  [[noreturn]] void fail(const std::string& cause) const {
    throw std::runtime_error(name + ": " + cause);
  }
  ~Reader() { png_destroy_read_struct(&png, &info, nullptr); }

  const std::string& name;
  std::string_view rest;
  png_structp png = nullptr;
  png_infop info = nullptr;
};

// The content of the first chunk of that name. Its checksum is libpng's to check.
std::string_view chunk(std::string_view file, std::string_view name) {
  for (size_t at = 8; at + 12 <= file.size();) {
    const size_t size = png_get_uint_32(reinterpret_cast<png_const_bytep>(file.data() + at));
    if (file.substr(at + 4, 4) == name) return file.substr(at + 8, size);
    at += std::min(size, file.size()) + 12;
  }
  return {};
}

// From 1 to 8, as EXIF numbers them.
int orientation(std::string_view exif) {
  if (exif.substr(0, 6) == "Exif\0\0"sv) exif.remove_prefix(6);
  const auto number = [&](size_t at, size_t size) {
    size_t value = 0;
    for (size_t i = 0; i < size && at < exif.size() && at + size <= exif.size(); ++i)
      value = value << 8 | static_cast<uint8_t>(exif[at + (exif[0] == 'I' ? size - 1 - i : i)]);
    return value;
  };
  for (size_t first = number(4, 4), entry = 0; entry < number(first, 2); ++entry) {
    const size_t at = first + 2 + 12 * entry, value = number(at + 8, 2);
    if (number(at, 2) == 0x112 && value >= 1 && value <= 8) return static_cast<int>(value);
  }
  return 1;
}

void turn_upright(Png& png, int how) {
  const bool swaps = how > 4, flips_x = "01100011"[how - 1] == '1',
             flips_y = "00110110"[how - 1] == '1';
  const size_t width = png.width, height = png.height, step = png.channels;
  std::vector<uint8_t> turned(png.pixels.size());
  for (size_t y = 0; y < height; ++y) {
    for (size_t x = 0; x < width; ++x) {
      const size_t across = flips_x ? width - 1 - x : x, down = flips_y ? height - 1 - y : y;
      const size_t place = swaps ? across * height + down : down * width + across;
      std::memcpy(&turned[place * step], &png.pixels[(y * width + x) * step], step);
    }
  }
  png.pixels.swap(turned);
  if (swaps) std::swap(png.width, png.height);
}

// Whether a picture that has no profile is in sRGB, or near enough to be shown as that.
bool is_srgb(std::string_view file) {
  if (!chunk(file, "sRGB").empty()) return true;
  const auto agrees = [&](std::string_view name, std::initializer_list<double> usual) {
    std::string_view words = chunk(file, name);
    return words.size() != 4 * usual.size() ||
           std::all_of(usual.begin(), usual.end(), [&](double value) {
             const double given =
                 png_get_uint_32(reinterpret_cast<png_const_bytep>(words.data())) / 1e5;
             words.remove_prefix(4);
             return std::fabs(given - value) < 0.005;
           });
  };
  return agrees("gAMA", {1 / 2.2}) &&
         agrees("cHRM", {0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06});
}

// From 16 bits, in place. False if some sample needs them.
bool narrow(Png& png) {
  for (size_t i = 0; i < png.pixels.size() / 2; ++i) {
    if (png.pixels[2 * i] != png.pixels[2 * i + 1]) return false;
    png.pixels[i] = png.pixels[2 * i];
  }
  png.pixels.resize(png.pixels.size() / 2);
  return true;
}

}  // namespace

Png read_png(const std::vector<uint8_t>& bytes, const std::string& name, uint64_t max_pixels) {
  const std::string_view file(reinterpret_cast<const char*>(bytes.data()), bytes.size());
  Reader reader{name, file};
  if (file.size() < 8 || png_sig_cmp(bytes.data(), 0, 8) != 0)
    reader.fail(std::string("this is not a PNG file") + kOnlyNicrun);
  const auto fail = [](png_structp self, png_const_charp cause) {
    static_cast<Reader*>(png_get_error_ptr(self))
        ->fail(std::string("the PNG is damaged: ") + cause);
  };
  const png_structp png = reader.png = png_create_read_struct(PNG_LIBPNG_VER_STRING, &reader, fail,
                                                              [](png_structp, png_const_charp) {});
  const png_infop info = reader.info = png_create_info_struct(png);
  if (!info) throw std::bad_alloc();
  png_set_read_fn(png, &reader.rest, [](png_structp self, png_bytep to, size_t size) {
    auto& rest = *static_cast<std::string_view*>(png_get_io_ptr(self));
    if (size > rest.size()) png_error(self, "it is cut short");
    rest.remove_prefix(rest.copy(reinterpret_cast<char*>(to), size));
  });
  png_set_user_limits(png, PNG_UINT_31_MAX, PNG_UINT_31_MAX);
  png_set_chunk_malloc_max(png, size_t{16} << 20);
  png_set_option(png, PNG_SKIP_sRGB_CHECK_PROFILE, PNG_OPTION_ON);
  png_read_info(png, info);

  Png read;
  read.width = png_get_image_width(png, info);
  read.height = png_get_image_height(png, info);
  if (uint64_t{read.width} * read.height > max_pixels) {
    reader.fail("the picture is " + std::to_string(read.width) + "x" + std::to_string(read.height) +
                ", over the limit on pixels; raise it with --max-pixels");
  }
  if (const std::string_view frames = chunk(file, "acTL").substr(0, 4);
      !frames.empty() && frames != "\0\0\0\1"sv)
    reader.fail(std::string("it is an animation") + kOnlyNicrun);
  png_charp title;
  png_bytep profile;
  png_uint_32 size = 0;
  int method;
  if (png_get_iCCP(png, info, &title, &method, &profile, &size))
    read.profile.assign(profile, profile + size);
  const std::string_view codes = chunk(file, "cICP");
  const bool has_profile = !chunk(file, "iCCP").empty();
  if (!codes.empty() ? codes != "\1\15\0\1"sv : has_profile ? size == 0 : !is_srgb(file))
    reader.fail(std::string("its colours are neither sRGB nor in a sound ICC profile") +
                kOnlyNicrun);
  if (!codes.empty()) read.profile.clear();

  png_set_expand(png);
  png_set_interlace_handling(png);
  png_read_update_info(png, info);
  read.channels = png_get_channels(png, info);
  const size_t stride = png_get_rowbytes(png, info);
  read.pixels.resize(stride * read.height);
  std::vector<png_bytep> rows;
  for (size_t row = 0; row < read.height; ++row) rows.push_back(&read.pixels[row * stride]);
  png_read_image(png, rows.data());
  if (png_get_bit_depth(png, info) == 16 && !narrow(read))
    reader.fail(std::string("it has 16 bits a sample") + kOnlyNicrun);
  if (const int how = orientation(chunk(file, "eXIf")); how != 1) turn_upright(read, how);
  return read;
}
