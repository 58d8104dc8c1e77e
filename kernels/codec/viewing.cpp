#include "codec/viewing.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "codec/sketching.hpp"

namespace nic {
namespace {

Rectangle all_of(const File& file, int scale = 1) {
  const auto side = [&](uint32_t length) { return (static_cast<int>(length) + scale - 1) / scale; };
  return {0, 0, side(file.height), side(file.width)};
}

// The tiles that a rectangle lies in, as bytes with the picture's own channels.
class Sheet {
 public:
  Sheet(const File& file, const Rectangle& r, bool finer) {
    const auto tile_at = [&](int y, int x) {
      return file.tile(static_cast<uint32_t>(y) / file.tile_height * file.columns() +
                       static_cast<uint32_t>(x) / file.tile_width);
    };
    const Rectangle first = tile_at(r.top, r.left),
                    last = tile_at(r.top + r.rows - 1, r.left + r.columns - 1);
    const int rows = last.top + last.rows - first.top,
              columns = last.left + last.columns - first.left;
    const size_t stride = static_cast<size_t>(columns * file.channels());
    if (2.0 * static_cast<double>(stride) * rows >= static_cast<double>(PTRDIFF_MAX))
      throw std::bad_alloc();
    const size_t size = stride * static_cast<size_t>(rows);
    memory_.reset(new uint8_t[size << finer]);  // Pages that nothing paints are never touched.
    canvas = {memory_.get(),
              stride,
              columns,
              rows,
              file.channels(),
              file.gray || file.neutral,
              finer ? static_cast<ptrdiff_t>(size) : 0,
              first.top,
              first.left};
  }
  const uint8_t* at(int y, int x) const { return canvas.at(y - canvas.top, x - canvas.left); }

  Canvas canvas;

 private:
  std::unique_ptr<uint8_t[]> memory_;
};

uint64_t paint(const File& file, const Canvas& canvas, const std::optional<Rectangle>& region,
               const Decoding* lossy, const WebpDecoder& decode_webp) {
  uint64_t stages = 0;
  if (!file.lossless) {
    Decoding decoding = *lossy;
    decoding.canvas = canvas;
    decoding.region = region;
    stages = decoding.run();
  }
  decode_lossless(file, decode_webp, canvas);
  return stages;
}

// From the sheets' bytes to the values that the caller gets, a row at a time.
struct Values {
  void row(int y, int left, int count, float* to) const {
    const int channels = file.channels(), all = count * channels;
    const uint8_t* const from = sheets[0].at(y, left);
    if (!depth) return void(std::copy_n(from, all, to));
    file.lossless ? exactly(y, left, all, to) : nearly(y, left, count, to);
    for (int i = 0; i < all && !deep; i += channels)
      depth->show(to + i, channels - file.alpha, file.alpha);
  }
  void exactly(int y, int left, int count, float* to) const {
    const int bits = depth->code_bits, width = std::min(bits - 8, 8);
    const uint8_t* bytes[4] = {};
    for (size_t i = 0; i < sheets.size(); ++i) bytes[i] = sheets[i].at(y, left);
    for (int i = 0; i < count; ++i) {
      uint32_t code = bytes[0][i];
      for (size_t plane = 1; plane <= depth->planes(); ++plane)
        code = code << width | (bytes[plane] ? bytes[plane][i] : 0u);
      if (bits == Depth::kRawFloat)
        std::memcpy(to + i, &code, sizeof code);
      else
        to[i] = static_cast<float>(std::nearbyint(depth->sample(code / ((1 << bits) - 1.0))));
    }
  }
  void nearly(int y, int left, int count, float* to) const {
    const uint8_t *from = sheets[0].at(y, left),
                  *low = sheets.size() > 1 ? sheets[1].at(y, left) : nullptr;
    const ptrdiff_t finer = sheets[0].canvas.finer;
    for (int x = 0; x < count; ++x) {
      for (int c = 0; c < file.channels() - file.alpha; ++c, ++from)
        *to++ =
            static_cast<float>(depth->sample((256 * *from + from[finer] - 128) / (255.0 * 256)));
      if (!file.alpha) continue;
      *to++ = static_cast<float>(double{depth->opaque} * (256 * *from + (low ? low[x] : *from)) /
                                 65535);
      ++from;
    }
  }

  const Frame& file;
  const std::vector<Sheet>& sheets;
  bool deep;
  const std::optional<Depth>& depth = file.depth;
};

// The mean of each square. Where there is alpha, a colour counts as far as it is opaque.
void reduce(const Values& values, int top, const Rectangle& within, int scale,
            std::vector<float>& means) {
  const int channels = values.file.channels(), colours = channels - values.file.alpha;
  const int rows = std::min(scale, within.top + within.rows - top);
  std::vector<float> row(static_cast<size_t>(within.columns * channels)), sums(row.size());
  for (int y = top; y < top + rows; ++y) {
    values.row(y, within.left, within.columns, row.data());
    for (size_t i = 0; i < row.size() && values.file.alpha; i += static_cast<size_t>(channels))
      for (int c = 0; c < colours; ++c) (&row[i])[c] *= (&row[i])[colours];
    for (size_t i = 0; i < row.size(); ++i) sums[i] += row[i];
  }
  float* mean = means.data();
  for (int x = 0; x < within.columns; x += scale, mean += channels) {
    const int columns = std::min(scale, within.columns - x);
    float total[4] = {};
    for (int i = 0; i < columns; ++i)
      for (int c = 0; c < channels; ++c) total[c] += sums.data()[(x + i) * channels + c];
    for (int c = 0; c < channels; ++c) {
      const float weight =
          values.file.alpha && c < colours ? total[colours] : static_cast<float>(rows * columns);
      mean[c] = weight > 0 ? total[c] / weight : 0;
    }
  }
}

template <typename T>
void store(const float* from, int channels, int count, float opaque, const Room& room, int y) {
  uint8_t* to = room.data + static_cast<size_t>(y) * room.stride;
  for (int x = 0; x < count; ++x, from += channels) {
    for (int c = 0; c < room.channels; ++c, to += sizeof(T)) {
      const bool is_alpha = c == 3 || (c == 1 && room.channels == 2);
      float value = !is_alpha           ? from[channels < 3 ? 0 : c]
                    : channels % 2 == 0 ? from[channels - 1]
                                        : opaque;
      if constexpr (std::is_integral_v<T>)
        value = value > 0 ? std::min<float>(value + 0.5f, std::numeric_limits<T>::max()) : 0;
      const auto sample = static_cast<T>(value);
      std::memcpy(to, &sample, sizeof sample);
    }
  }
}

const Sketch* sketch_for(const Frame& file, const View& view, const Decoding* lossy) {
  if (file.lossless || file.alpha || file.layered || !file.complete || file.depth) return nullptr;
  for (const Sketch& sketch : lossy->model.sketches) {
    if (sketch.scale == view.scale) return &sketch;
  }
  return nullptr;
}

}  // namespace

View::View(const Frame& file, int scale_, Rectangle region_, bool deep)
    : scale(scale_),
      region(region_),
      sample_bytes(!deep || !file.depth    ? 1
                   : file.depth->is_uint16 ? 2
                                           : 4) {
  if (scale < 1 || scale > 16 || (scale & (scale - 1)) != 0)
    throw Error(NIC_BAD_ARGUMENT, "the scale must be 1, 2, 4, 8 or 16");
  const Rectangle all = all_of(file, scale);
  if (region.rows == 0 && region.columns == 0) region = all;
  if (region.rows < 1 || region.columns < 1 || !all.holds(region)) {
    throw Error(NIC_BAD_ARGUMENT, "the region must lie within the picture, which is " +
                                      std::to_string(all.columns) + "x" + std::to_string(all.rows) +
                                      (scale == 1 ? "" : " at that scale"));
  }
}

uint64_t show(const Frame& file, const View& view, const Room& room, const Decoding* lossy,
              const WebpDecoder& decode_webp) {
  const auto [top, left, rows, columns] = view.region;
  const int scale = view.scale;
  const Rectangle all = all_of(file);
  const Canvas direct{room.data, room.stride,   columns,
                      rows,      room.channels, file.gray || file.neutral,
                      0,         top,           left};
  if (scale == 1 && view.region.holds(all) && !file.depth)
    return paint(file, direct, {}, lossy, decode_webp);
  if (const Sketch* sketch = sketch_for(file, view, lossy)) {
    Decoding decoding = *lossy;
    decoding.canvas = direct;
    draw(*sketch, decoding);
    return sketch->stages;
  }

  const Rectangle wanted{top * scale, left * scale, std::min(rows * scale, all.rows - top * scale),
                         std::min(columns * scale, all.columns - left * scale)};
  // A region's latent is held whole, so a large one is cut from the whole picture.
  const bool is_part =
      file.lossless || (file.complete && !lossy->model.sees_all &&
                        4.0 * wanted.rows * wanted.columns <= 1.0 * all.rows * all.columns);
  std::vector<Sheet> sheets;
  sheets.emplace_back(file, is_part ? wanted : all, file.depth && !file.lossless);
  const uint64_t stages = paint(file, sheets[0].canvas,
                                is_part ? std::optional(wanted) : std::nullopt, lossy, decode_webp);
  for (const File& plane : file.planes)
    decode_lossless(plane, decode_webp, sheets.emplace_back(plane, wanted, false).canvas);

  const Values values{file, sheets, view.sample_bytes > 1};
  const auto put = view.sample_bytes == 1   ? store<uint8_t>
                   : view.sample_bytes == 2 ? store<uint16_t>
                                            : store<float>;
  std::vector<float> row(static_cast<size_t>(columns * file.channels()));
  for (int y = 0; y < rows; ++y) {
    if (scale == 1)
      values.row(top + y, left, columns, row.data());
    else
      reduce(values, (top + y) * scale, wanted, scale, row);
    put(row.data(), file.channels(), columns, values.deep ? file.depth->opaque : 255, room, y);
  }
  return stages;
}

}  // namespace nic
