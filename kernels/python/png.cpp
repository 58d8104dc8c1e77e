// PNG's Paeth filter, for `_images/plain_png.py`.
#include <algorithm>
#include <cstdlib>

#include "python/bindings.hpp"

namespace {

using Pixels = nb::ndarray<const uint8_t, nb::c_contig, nb::device::cpu>;
constexpr uint8_t kPaeth = 4;

inline uint8_t paeth(int left, int above, int corner) {
  const int from_left = std::abs(above - corner), from_above = std::abs(left - corner);
  const int from_corner = std::abs(left + above - 2 * corner);
  const int other = from_above <= from_corner ? above : corner;
  return static_cast<uint8_t>(from_left <= std::min(from_above, from_corner) ? left : other);
}

// Up to `count` rows from `top`, each after the byte that names its filter.
nb::bytes paeth_rows(const Pixels& pixels, size_t top, size_t count) {
  if (pixels.ndim() < 2 || pixels.size() == 0 || top >= pixels.shape(0))
    throw nb::value_error("there is no such row");
  const size_t length = pixels.size() / pixels.shape(0), step = length / pixels.shape(1);
  count = std::min(count, pixels.shape(0) - top);
  std::vector<uint8_t> rows(count * (length + 1));
  {
    const nb::gil_scoped_release unlocked;
    const std::vector<uint8_t> zeros(length);
    for (size_t y = top; y < top + count; ++y) {
      const uint8_t* row = pixels.data() + y * length;
      const uint8_t* above = y == 0 ? zeros.data() : row - length;
      uint8_t* out = &rows[(y - top) * (length + 1)];
      *out++ = kPaeth;
      for (size_t x = 0; x < step; ++x) out[x] = static_cast<uint8_t>(row[x] - above[x]);
      for (size_t x = step; x < length; ++x)
        out[x] = static_cast<uint8_t>(row[x] - paeth(row[x - step], above[x], above[x - step]));
    }
  }
  return to_python({rows.data(), rows.size()});
}

}  // namespace

void bind_png(nb::module_& m) { m.def("paeth_rows", paeth_rows); }
